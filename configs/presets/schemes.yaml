# The transmission schemes on the paper's MNIST setting. Each finds its own learning rate.
extends: paper-mnist
rounds: 25
evaluation:
  train_loss_every: 0
compare:
  draws: 8
  target: 0.7
  methods:
    inversion:
      planner.name: pdd
      tune: &low {training.learning_rate: [0.025, 0.05, 0.1, 0.2, 0.4]}
    truncated: {planner.name: joint, transmission.name: truncated, tune: *low}
    coherent:
      planner.name: joint
      transmission.name: coherent
      tune: &high {training.learning_rate: [0.1, 0.2, 0.4, 0.8, 1.6]}
    mmse:
      planner.name: joint
      transmission.name: mmse
      tune: {training.learning_rate: [750, 1500, 3000, 6000, 12000]}
    balanced: {planner.name: joint, transmission.name: balanced, tune: *high}
    sign:
      planner.name: joint
      transmission.name: sign
      tune: {training.learning_rate: [0.001, 0.003, 0.01, 0.03, 0.1]}
    digital: {planner.name: joint, transmission.name: digital, tune: *high}
    ideal: {planner.name: ideal, tune: *high}
