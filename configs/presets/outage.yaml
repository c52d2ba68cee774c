# The distribution of the MSE over many realizations of Rayleigh fading.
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
  trials: 100000
  draws: 10000  # With --plan-only, which stores each plan.
  methods:
    8 antennas: {}
    2 antennas: {array.antennas: 2}
