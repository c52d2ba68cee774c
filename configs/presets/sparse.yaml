# A tenth of the entries in each round, with error feedback: accuracy against channel uses.
extends: paper-mnist
rounds: 50
channel:
  noise_dbm: -30
  symbol_rate: 1e6
evaluation:
  train_loss_every: 0
compare:
  draws: 8
  methods:
    moving: {}
    fixed: {planner.name: fpa}
    moving sparse: {transmission.name: sparse}
    fixed sparse: {planner.name: fpa, transmission.name: sparse}
    moving largest: {transmission.name: sparse, transmission.pattern: largest}
