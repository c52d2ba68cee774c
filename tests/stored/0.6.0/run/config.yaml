format_version: 2
seed: 0
rounds: 2
users: 3
replan_every: 1
device: auto
threads: 1
batching: true
import_path: []
data:
  name: least_squares
  dir: null
  split: iid
  shuffle_rows: true
  samples_per_user: 8
  size_spread: 0.0
  dirichlet_alpha: 0.5
  shards_per_user: 2
  mean: 0.0
  std: 1.0
  augment: false
model:
  name: softmax
  width: null
training:
  loss: null
  optimizer: sgd
  learning_rate: 0.2
  momentum: 0.0
  batch_size: null
  drop_last: false
  local_steps: 1
  local_epochs: null
  local_learning_rate: null
  weight_decay: 0.0
  schedule: null
channel:
  model: los
  paths: 5
  rician_factor: null
  distance_m: [10.0, 100.0]
  power_dbm: 0.0
  noise_dbm: -90.0
  correlation: 0.5
  speed_m: 0.0
  gain_error: 0.0
  angle_error_deg: 0.0
  file: null
  directions: paper
  path_loss_db: 33.44
  path_loss_exponent: 3.522
  phase_error_deg: 0.0
  variable: null
  axes: null
  draw: null
  carrier_hz: null
  distortion: 0.0
  shadowing_db: 0.0
  subcarriers: 1
  bandwidth_mhz: 20.0
  delay_spread_ns: 0.0
  timing_error_ns: 0.0
  energy_budget: null
  symbol_rate: null
array:
  antennas: 2
  region: [6.0, 6.0]
  spacing: [0.5, 0.5]
  spacing_rule: per_axis
  max_travel: null
hardware:
  name: surface
  elements: 4
  phase_bits: null
  far_share: 0.0
  carrier_ghz: 0.915
  element_gain_db: 32.04119982655925
planner:
  name: mrt
transmission:
  name: null
evaluation:
  train_loss_every: 1
  test_every: 1
  metrics: {}
  tensorboard: false
  validation: 0.0
faults:
  connect_timeout_s: 120.0
  reply_timeout_s: 600.0
  max_silent_rounds: 3
  max_loss: 10000.0
compare:
  planners: [pdd, fpa, mrt, ideal]
  methods: {}
  draws: 4
  vary: {}
  tune: {}
  tune_draws: 3
  tune_by: null
  target: null
  columns: []
  figures: []
  intervals: true
