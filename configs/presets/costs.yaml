# Do moving antennas save time? The seconds and joules to 70% on a fading channel, by motor speed.
extends: quickstart
rounds: 30
channel:
  correlation: 0.9
  symbol_rate: 1e5
costs:
  cycles_per_sample: 1e6
  move_speed: 100
  move_joules: 0.01
planner: {name: pdd, effort: 1}
evaluation:
  train_loss_every: 0
compare:
  draws: 6
  target: 0.7
  columns: [test_accuracy, reached, rounds_to_target, round_seconds_to_target, round_joules_to_target]
  methods:
    fast motors: {}
    slow motors: {costs.move_speed: 5}
    fixed: {planner.name: fpa}
