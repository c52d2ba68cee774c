# Four NOMA data users beside the learning users. The server cancels all but a share of their power.
extends: jammer
interference:
  name: data_users
  count: 4
  power_dbm: 20
compare:
  vary:
    interference.residual: [0.0001, 0.001, 0.01, 0.1, 1]
