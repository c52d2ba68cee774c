# A reflecting surface in the setting of Liu, Yuan and Zhang, with half of the users far away.
extends: quickstart
users: 40
data:
  samples_per_user: 100
hardware:
  name: surface
  far_share: 0.5
channel:
  power_dbm: 20
  noise_dbm: -70
array:
  antennas: 5
  region: [12, 12]
compare:
  planners: [pdd, gibbs, rfa, no_surface, ideal]
