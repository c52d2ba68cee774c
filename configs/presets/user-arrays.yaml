# The MSE against the antennas at each user, with and without moving antennas at the server.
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
hardware: user_arrays
planner: joint
transmission: mmse
compare:
  trials: 100
  methods:
    Movable: {}
    Fixed array: {planner.positions: fixed}
  vary:
    hardware.user_antennas: [1, 2, 4, 8]
