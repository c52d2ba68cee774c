# The transmission schemes on the paper's MNIST setting, each with a learning rate that suits it.
extends: paper-mnist
rounds: 25
evaluation:
  train_loss_every: 0
compare:
  draws: 8
  methods:
    inversion: {planner.name: pdd, training.learning_rate: 0.1}
    truncated: {planner.name: joint, transmission.name: truncated, training.learning_rate: 0.1}
    coherent: {planner.name: joint, transmission.name: coherent, training.learning_rate: 0.4}
    mmse: {planner.name: joint, transmission.name: mmse, training.learning_rate: 3000}
    balanced: {planner.name: joint, transmission.name: balanced, training.learning_rate: 0.4}
    sign: {planner.name: joint, transmission.name: sign, training.learning_rate: 0.01}
    digital: {planner.name: joint, transmission.name: digital, training.learning_rate: 0.8}
    ideal: {planner.name: ideal, training.learning_rate: 0.8}
