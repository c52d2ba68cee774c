# Four waveguides with two pinches each, under the ceiling of a room of 30 m x 10 m, at 28 GHz.
extends: quickstart
hardware:
  name: pinching
  pinches: 2
channel:
  noise_dbm: -40
array:
  antennas: 4
  region: [12, 12]
compare:
  planners: [pdd, ao, rfa, fpa, ideal]
