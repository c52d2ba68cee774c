# A reflecting surface in the setting of Liu, Yuan and Zhang, with half of the users far away.
rounds: 30
users: 40
data:
  name: mnist_sample
  samples_per_user: 100
  split: shards
training:
  learning_rate: 0.2
hardware:
  name: surface
  far_share: 0.5
channel:
  power_dbm: 20
  noise_dbm: -60
array:
  antennas: 5
compare:
  planners: [pdd, gibbs, rfa, no_surface, ideal]
  draws: 8
