# Each user switches its antenna among 20 ports on two wavelengths. The server's array is fixed.
extends: quickstart
hardware:
  name: user_ports
array:
  antennas: 4
  region: [12, 12]
compare:
  planners: [pdd, strongest_port, fpa, ideal]
