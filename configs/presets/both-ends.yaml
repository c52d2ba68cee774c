# The server's antennas move, and so does each user's. The method `server_only` holds the users'.
extends: quickstart
hardware:
  name: both_ends
channel:
  model: multipath
array:
  antennas: 4
  region: [4, 4]
  spacing_rule: euclidean
compare:
  methods:
    pdd: {}
    server_only: {hardware.name: movable}
    strongest_port: {planner.name: strongest_port}
    fpa: {planner.name: fpa}
    ideal: {planner.name: ideal}
