# Users who know only their mean path gain, against users who invert their channels.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
training:
  learning_rate: 0.2
evaluation:
  train_loss_every: 0
# Everyone transmits. blind and fsk do not use the plan's beamformer, so it needs no search.
planner: eigen
transmission: blind
channel:
  model: rayleigh
  correlation: 0
  distance_m: [40, 60]
  noise_dbm: -80
compare:
  draws: 6
  methods:
    Inversion: {planner.name: select_all, planner.effort: 1, transmission.name: inversion}
    Blind: {}
    One-bit:
      planner.name: select_all
      planner.effort: 1
      transmission.name: sign
      training.learning_rate: 0.01
    FSK: {transmission.name: fsk, training.learning_rate: 0.01}
  vary:
    array.antennas: [1, 4, 16]
