# The mean squared error against the number of antennas.
extends: quickstart
channel:
  model: multipath
  paths: 5
  noise_dbm: -90
array:
  region: [4, 4]
  spacing_rule: euclidean
planner: joint
transmission: mmse
compare:
  trials: 200
  draws: 30  # With --plan-only, which stores each plan.
  methods:
    Optimised: {planner.positions: optimised}
    Random: {planner.positions: random}
    Fixed: {planner.positions: fixed}
  vary:
    array.antennas: [2, 4, 8, 12]
