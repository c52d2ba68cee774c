# An RIS and movable antennas at the server, together and each alone, on the same paths.
extends: surface
hardware:
  model: paths
  movable: true
channel:
  model: multipath
  noise_dbm: -50
array:
  region: [4, 4]
  spacing_rule: euclidean
compare:
  methods:
    RIS and movable: {}
    RIS: {hardware.movable: false}
    Movable: {planner.name: no_surface}
    Neither: {planner.name: no_surface, hardware.movable: false}
