# Three ways to spend an energy budget on a fading channel. A round at full power takes 7.85.
extends: paper-mnist
rounds: 25
channel:
  noise_dbm: -40
  correlation: 0.5
  energy_budget: 10
evaluation:
  train_loss_every: 0
compare:
  draws: 8
  methods:
    budgeted: {planner.name: budgeted, planner.inner_options: {effort: 2}}
    even shares: {planner.name: budgeted, planner.inner_options: {effort: 2}, planner.rule: even}
    until empty: {planner.name: pdd, planner.effort: 2}
    budgeted fixed: {planner.name: budgeted, planner.inner: fpa, planner.inner_options: {effort: 2}}
  vary:
    channel.energy_budget: [0.3, 1, 3, 10, 30]
