extends: quickstart
rounds: 40
data:
  name: my_regression:plane
  samples_per_user: 120
training:
  loss: my_regression:half_squared_error
channel:
  noise_dbm: -60
