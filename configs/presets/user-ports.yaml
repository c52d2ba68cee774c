# Each user switches its antenna among 20 ports on two wavelengths. The server's array is fixed.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
  split: shards
training:
  learning_rate: 0.2
hardware:
  name: user_ports
channel:
  distance_m: [40, 60]
  noise_dbm: -60
array:
  antennas: 4
compare:
  planners: [pdd, strongest_port, fpa, ideal]
  draws: 8
