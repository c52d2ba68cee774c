extends: quickstart
hardware:
  name: my_hardware:Rotating
  beamwidth_deg: 30
array:
  antennas: 4
compare:
  planners: [pdd, rfa, fpa, ideal]
