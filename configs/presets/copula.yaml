# The MSE when each user takes the best of ten ports, whose powers are joined by a copula.
rounds: 30
users: 10
data:
  name: mnist_sample
  samples_per_user: 200
planner: select_all
transmission: mmse
hardware:
  name: user_ports
  ports: 10
  model: gumbel
channel:
  distance_m: [40, 60]
  noise_dbm: -90
array:
  antennas: 1
compare:
  trials: 20000
  methods:
    Gumbel: {}
    Clayton: {hardware.model: clayton}
    One port: {hardware.ports: 1}
  vary:
    hardware.dependence: [1, 2, 4, 8, 16]
