# The server switches four receiver chains among 64 ports, which fade as Jakes's model has it.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
  split: shards
training:
  learning_rate: 0.2
hardware:
  name: ports
  ports: 64
channel:
  distance_m: [40, 60]
  noise_dbm: -60
array:
  antennas: 4
  region: [2, 2]
  spacing_rule: euclidean
compare:
  planners: [pdd, ao, rfa, fpa, ideal]
  draws: 8
