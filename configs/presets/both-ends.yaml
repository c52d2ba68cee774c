# The server's antennas move, and so does each user's. Under `server_only` the users' stay put.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
  split: shards
training:
  learning_rate: 0.2
hardware:
  name: both_ends
channel:
  model: multipath
  distance_m: [40, 60]
  noise_dbm: -60
array:
  antennas: 4
  region: [4, 4]
  spacing_rule: euclidean
compare:
  draws: 8
  methods:
    pdd: {}
    server_only: {hardware.name: movable}
    strongest_port: {planner.name: strongest_port}
    fpa: {planner.name: fpa}
    ideal: {planner.name: ideal}
