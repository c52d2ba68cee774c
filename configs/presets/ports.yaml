# The server switches four receiver chains among 64 ports, which fade as Jakes's model has it.
extends: quickstart
hardware:
  name: ports
  ports: 64
array:
  antennas: 4
  region: [2, 2]
  spacing_rule: euclidean
compare:
  planners: [pdd, ao, rfa, fpa, ideal]
