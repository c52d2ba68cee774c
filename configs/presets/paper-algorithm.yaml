# What the paper's PDD achieves alone, and what the search around it adds.
extends: paper-mnist
rounds: 25
evaluation:
  train_loss_every: 0
compare:
  methods:
    pdd: {planner.name: pdd}
    PDD alone: {planner.name: pdd, planner.search: false}
    rfa alone: {planner.name: rfa, planner.search: false}
    fpa alone: {planner.name: fpa, planner.search: false}
