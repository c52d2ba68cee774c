# The total transmit power that ten users need for a given MSE, with and without moving antennas.
rounds: 30
users: 10
data:
  name: mnist_sample
  samples_per_user: 200
channel:
  model: multipath
  distance_m: [30, 60]
  power_dbm: 20
  noise_dbm: -90
array:
  antennas: 4
  region: 4
  spacing_rule: euclidean
planner: least_power
compare:
  trials: 100
  methods:
    Movable: {}
    Fixed array: {planner.positions: fixed}
  vary:
    planner.mse_limit: [0.001, 0.003, 0.01, 0.03]
