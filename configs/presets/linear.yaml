# The literature's usual array: antennas that slide along a line, a wavelength of it for each.
extends: quickstart
channel:
  model: multipath
  directions: ring
array:
  region: [8, 0]
  spacing_rule: euclidean
compare:
  planners: [pdd, ao, pso, rfa, fpa]
