# Least squares at thermal noise, where the convergence bound holds and the report draws it.
extends: quickstart
rounds: 100
data:
  name: least_squares
  split: iid
  samples_per_user: 100
model:
  name: linear
training:
  learning_rate: 0.3
channel:
  noise_dbm: -100
transmission:
  name: inversion
compare:
  planners: [pdd, fpa]
  draws: 2
