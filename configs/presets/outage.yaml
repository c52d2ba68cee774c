# The distribution of the MSE over many draws of Rayleigh fading. Use --plan-only.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
planner: mrt
channel:
  model: rayleigh
  noise_dbm: -40
array:
  antennas: 8
compare:
  draws: 10000
  methods:
    8 antennas: {}
    2 antennas: {array.antennas: 2}
