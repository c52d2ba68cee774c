# OFDM on five paths: what moving the antennas gains as the delay spread grows.
extends: paper-mnist
rounds: 25
channel:
  model: multipath
  subcarriers: 64
  bandwidth_mhz: 20
  delay_spread_ns: 100
evaluation:
  train_loss_every: 0
compare:
  planners: [pdd, fpa, rfa]
  draws: 16
  vary:
    channel.delay_spread_ns: [1, 10, 30, 100, 1000]
