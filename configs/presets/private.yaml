# Differential privacy from the receiver's noise: accuracy against the target epsilon.
extends: paper-mnist
rounds: 25
channel:
  noise_dbm: -40
planner: joint
transmission:
  name: private
  inner: coherent
  clip: 1
  epsilon: 10
evaluation:
  train_loss_every: 0
compare:
  draws: 8
  methods:
    moving: {}
    fixed: {planner.positions: fixed}
  vary:
    transmission.epsilon: [1, 3, 10, 30, 100]
