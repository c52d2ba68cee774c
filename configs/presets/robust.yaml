# The paper's setting with wrong angles: a robust plan against plans that trust the estimate.
extends: paper-mnist
rounds: 25
evaluation:
  train_loss_every: 0
compare:
  draws: 16
  methods:
    robust: {planner.name: pdd, planner.robust: true}
    pdd: {planner.name: pdd, planner.robust: false}
    fpa: {planner.name: fpa, planner.robust: false}
  vary:
    channel.angle_error_deg: [0, 0.5, 1, 2, 4, 8]
