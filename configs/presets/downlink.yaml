# Each user trains on its own noisy copy of the model: accuracy against the downlink's SNR.
extends: quickstart
rounds: 20
evaluation:
  train_loss_every: 0
compare:
  draws: 6
  planners: [pdd, fpa, ideal]
  vary:
    channel.downlink_snr_db: [-30, -20, -10, 0, 20]
