extends: quickstart
hardware:
  name: my_hardware:Rotating
  beamwidth_deg: 30
data:
  split: shards
channel:
  distance_m: [40, 60]
  noise_dbm: -60
compare:
  planners: [pdd, rfa, fpa, ideal]
  draws: 8
