# The paper's MNIST comparison at round 25, with each planner at its own best learning rate.
extends: paper-mnist
rounds: 25
evaluation:
  train_loss_every: 0
compare:
  planners: [pdd, fpa, rfa, aps, select_all, mrt, dc, coherent, ideal]
  tune:
    training.learning_rate: [0.003125, 0.00625, 0.0125, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6]
