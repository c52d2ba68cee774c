# The distribution of the true error over many draws of Rayleigh fading. Use --plan-only.
extends: quickstart
planner: mrt
channel:
  model: rayleigh
compare:
  draws: 10000
  methods:
    8 antennas: {}
    2 antennas: {array.antennas: 2}
