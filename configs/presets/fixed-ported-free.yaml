# Fixed, ported and freely moving antennas, on the same paths and in the same region.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
  split: shards
training:
  learning_rate: 0.2
channel:
  model: multipath
  distance_m: [40, 60]
  noise_dbm: -60
array:
  antennas: 4
  region: [4, 4]
  spacing_rule: euclidean
compare:
  draws: 16
  methods:
    free: {}
    289 ports: {hardware.name: ports, hardware.model: paths, hardware.ports: 289}
    81 ports: {hardware.name: ports, hardware.model: paths, hardware.ports: 81}
    25 ports: {hardware.name: ports, hardware.model: paths, hardware.ports: 25}
    fixed: {planner.name: fpa}
