# The distribution of the true error over many draws of Rayleigh fading. Use --plan-only.
extends: quickstart
channel:
  model: rayleigh
compare:
  planners: [mrt]
  draws: 10000
