# What moving four antennas gains against jammers that are 20 dB louder than the users.
rounds: 30
users: 10
data:
  name: mnist_sample
  samples_per_user: 200
channel:
  model: multipath
  distance_m: [30, 60]
  noise_dbm: -90
array:
  antennas: 4
  region: 4
  spacing_rule: euclidean
planner: joint
transmission: mmse
interference:
  name: jammer
  power_dbm: 20
compare:
  trials: 100
  methods:
    Movable: {}
    Fixed array: {planner.positions: fixed}
  vary:
    interference.count: [1, 2, 3, 4, 6, 8]
