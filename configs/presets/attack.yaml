# Byzantine users send -5 times their updates: one sum against the geometric median of groups.
extends: quickstart
rounds: 20
users: 40
data:
  samples_per_user: 100
channel:
  noise_dbm: -70
planner: {name: select_all, effort: 2}
attack:
  name: sign_flip
  scale: 5
evaluation:
  train_loss_every: 0
compare:
  draws: 6
  columns: [test_accuracy, mse_total, channel_uses]
  methods:
    one sum: {}
    5 groups: {transmission.name: groups}
    20 groups: {transmission.name: groups, transmission.count: 20}
  vary:
    attack.share: [0, 0.05, 0.1, 0.2]
