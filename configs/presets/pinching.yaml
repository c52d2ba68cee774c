# Four waveguides with two pinches each, under the ceiling of a room of 30 m x 10 m, at 28 GHz.
rounds: 30
users: 20
data:
  name: mnist_sample
  samples_per_user: 200
  split: shards
training:
  learning_rate: 0.2
hardware:
  name: pinching
  pinches: 2
channel:
  noise_dbm: -35
array:
  antennas: 4
compare:
  planners: [pdd, ao, rfa, fpa, ideal]
  draws: 8
