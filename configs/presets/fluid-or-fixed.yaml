# Fixed, ported and freely moving antennas, on the same paths and in the same region.
extends: quickstart
channel:
  model: multipath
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
