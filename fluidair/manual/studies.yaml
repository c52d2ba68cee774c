# The studies of docs/results. `Recipe` and `Claim` describe the fields, and a test checks that each
# value stands on its page.
mnist:
  page: paper
  config: paper-mnist
  data: mnist
  figures: &paper [test_accuracy, train_loss, test_loss, selected, pdd_against_mrt]
  claims:
    - round: 25
      values: {ideal: 79.3 ± 0.4, pdd: 69.9 ± 3.4, aps: 67.7 ± 4.1, rfa: 61.4 ± 4.6, fpa: 61.2 ± 4.9,
        mrt: 48.0 ± 7.0, dc: 27.2 ± 2.2, select_all: 14.2 ± 2.6}
    - round: 25
      minus: pdd
      values: {ideal: +9.4 ± 3.6, aps: −2.2 ± 0.9, rfa: −8.5 ± 2.0, fpa: −8.7 ± 2.1, mrt: −21.9 ± 5.4,
        dc: −42.7 ± 3.5, select_all: −55.7 ± 3.9}
tuned:
  page: paper
  config: paper-tuned
  data: mnist
  figures: [test_accuracy]
  claims:
    - values: {ideal: 87.6 ± 0.2, coherent: 82.9 ± 1.9, pdd: 72.6 ± 4.3, aps: 70.1 ± 5.2, rfa: 62.6 ± 5.8,
        fpa: 62.5 ± 6.0, mrt: 48.0 ± 7.0, dc: 29.5 ± 2.0, select_all: 16.0 ± 2.4}
    - minus: pdd
      values: {ideal: +15.0 ± 4.3, coherent: +10.3 ± 2.4, aps: −2.5 ± 1.3, rfa: −10.0 ± 2.5,
        fpa: −10.0 ± 2.6, mrt: −24.6 ± 5.6, dc: −43.1 ± 4.3, select_all: −56.6 ± 4.4}
algorithm:
  page: paper
  config: paper-algorithm
  data: mnist
  figures: [test_accuracy]
  claims:
    - {round: 25, values: {PDD alone: 62.7 ± 5.4, rfa alone: 56.4 ± 5.5, fpa alone: 56.3 ± 5.7}}
    - {round: 25, minus: pdd, values: {PDD alone: −7.2 ± 2.3}}
cifar10:
  page: paper
  config: paper-cifar10
  data: cifar10
  figures: *paper
  claims:
    - values: {ideal: 33.0 ± 0.2, pdd: 32.0 ± 0.3, aps: 31.6 ± 0.5, rfa: 31.0 ± 0.4, fpa: 31.1 ± 0.5,
        mrt: 28.8 ± 1.1, dc: 26.5 ± 0.7, select_all: 19.5 ± 4.3}
alone:
  page: paper
  config: paper-mnist
  data: mnist
  settings: {compare.planners: [pdd], evaluation.train_loss_every: 0, planner.search: false}
  claims: [{round: 25, values: {pdd: 62.7 ± 5.4}}]
alone-cifar10:
  page: paper
  config: paper-cifar10
  data: cifar10
  settings:
    compare: {planners: [pdd], vary: {planner.search: [true, false]}}
    evaluation.train_loss_every: 0
  claims: [values: {pdd: [32.0 ± 0.3, 31.5 ± 0.3]}]
models:
  page: paper
  config: paper-cifar10
  data: cifar10
  settings:
    <<: &trial {seed: 100, evaluation.train_loss_every: 0, compare.planners: [pdd], compare.draws: 3}
    model.width: null
    compare.vary: {model.name: [softmax, mlp, cnn]}
  claims: [values: {pdd: [27.6 ± 7.2, 33.3 ± 0.8, 23.9 ± 8.3]}]
widths:
  page: paper
  config: paper-cifar10
  data: cifar10
  settings: {<<: *trial, compare.vary: {model.width: [16, 32]}}
  claims: [values: {pdd: [30.2 ± 2.8, 32.6 ± 1.9]}]
resnet:
  page: paper
  config: paper-cifar10
  data: cifar10
  settings: {<<: *trial, compare.draws: 1, model.name: resnet, model.width: 4, rounds: 20}
antennas:
  page: paper
  config: paper-mnist
  data: mnist
  settings:
    <<: &short {rounds: 25, evaluation.train_loss_every: 0, compare.draws: 8, compare.planners: [pdd, fpa, mrt]}
    compare.vary: {array.antennas: [4, 8, 16, 24]}
  figures: [test_accuracy_by_array.antennas]
  claims: [{minus: fpa, values: {pdd: [11.1 ± 3.0, null, null, 5.0 ± 2.1]}}]
noise:
  page: paper
  config: paper-mnist
  data: mnist
  settings: {<<: *short, compare.vary: {channel.noise_dbm: [-40, -30, -20, -10]}}
  figures: [test_accuracy_by_channel.noise_dbm]
  claims: [{minus: fpa, values: {pdd: [null, null, null, 13.3 ± 5.7]}}]

convex:
  page: checks
  config: convex
  figures: [gap]

schemes:
  page: schemes
  config: schemes
  data: mnist
  figures: [test_accuracy, test_accuracy_by_channel_uses, test_accuracy_by_energy]
  claims:
    - values: {ideal: 87.6 ± 0.3, digital: 87.6 ± 0.3, coherent: 83.7 ± 1.0, balanced: 83.7 ± 1.0,
        mmse: 83.2 ± 1.2, inversion: 73.9 ± 3.8, truncated: 67.1 ± 5.5, sign: 35.7 ± 6.4}
skewed:
  page: schemes
  config: skewed
  data: mnist
  figures: [test_accuracy, whole_error]
  claims:
    - values: {balanced: [76.5 ± 0.5, 68.7 ± 2.1], coherent: [48.3 ± 5.4, 48.6 ± 5.5],
        pdd: [54.2 ± 3.9, 49.8 ± 6.0], ideal: [77.7 ± 0.4, 70.3 ± 2.1]}
loud:
  page: schemes
  config: skewed
  data: mnist
  methods: balanced,coherent
  settings: {channel.noise_dbm: -20}
  claims: [values: {balanced: [44.4 ± 3.5, 43.3 ± 3.1], coherent: [39.7 ± 3.8, 40.2 ± 3.7]}]
even:
  page: schemes
  config: skewed
  data: mnist
  methods: balanced,coherent
  settings: {compare.vary: {data.split: [stratified, iid], channel.noise_dbm: [-40, -20]}}
  claims:
    - values: {balanced: [79.1 ± 0.3, 76.8 ± 0.9, 77.7 ± 0.4, 75.0 ± 1.0],
        coherent: [79.1 ± 0.3, 76.8 ± 0.9, 77.2 ± 0.6, 74.9 ± 1.0]}
skewed-cifar10:
  page: schemes
  config: skewed
  data: cifar10
  methods: balanced,coherent,ideal
  settings:
    compare: {draws: 3, vary: {data.split: [shards]}}
    data: {name: cifar10, mean: 0.5, std: 0.5}
    model: {name: mlp, width: 32}
  claims: [values: {balanced: 27.9 ± 3.0, coherent: 23.8 ± 3.2, ideal: 28.1 ± 3.1}]
stale:
  page: schemes
  config: dynamic
  data: mnist
  settings:
    compare: {planners: [pdd], vary: {replan_every: [0]}}
    evaluation.train_loss_every: 0
    transmission: coherent
  claims: [values: {pdd: 58.5 ± 5.2}]
mse:
  page: schemes
  config: mse
  plan_only: true
  figures: [error_by_array.antennas]
  claims:
    - metric: error
      values: {Optimised: [null, null, 0.0024 ± 0.0003, null], Fixed: [null, null, 0.0057 ± 0.0006, null],
        Random: [null, null, 0.0060 ± 0.0006, null]}

dynamic:
  page: studies
  config: dynamic
  data: mnist
  settings: {evaluation.train_loss_every: 0}
  figures: [test_accuracy_by_replan_every]
  claims: [values: {pdd: [70.3 ± 2.5, 9.2 ± 1.1], fpa: [60.8 ± 4.3, 22.1 ± 12.0]}]
travel:
  page: studies
  config: dynamic
  data: mnist
  settings:
    compare: {planners: [pdd], vary: {array.max_travel: [0, 0.1, 0.5, null]}}
    evaluation.train_loss_every: 0
  figures: [objective_by_array.max_travel]
  claims: [values: {pdd: [63.0 ± 3.9, 66.6 ± 3.3, 68.4 ± 3.0, 70.3 ± 2.5]}]
local:
  page: studies
  config: paper-mnist
  data: mnist
  settings:
    <<: *short
    compare.planners: [pdd]
    compare.vary: {training.local_steps: [1, 2, 4], training.momentum: [0, 0.5]}
    data: {split: dirichlet, size_spread: 0.5}
    training.batch_size: 32
  figures: [test_accuracy_by_training.local_steps]
  claims: [values: {pdd: [32.2 ± 6.3, 31.4 ± 5.8, null, null, 37.6 ± 7.1, 34.2 ± 6.4]}]
paths:
  page: studies
  config: quickstart
  settings: {compare.planners: [pdd, fpa, mrt], users: 10, channel.file: examples/paths.csv}
  figures: [test_accuracy]
  claims: [values: {pdd: 62.2 ± 3.9, fpa: 39.1 ± 8.3}]
own:
  page: studies
  config: examples/my_task.yaml
  settings: {compare.planners: [pdd, mrt, ideal]}
  figures: [test_accuracy]
  claims: [values: {pdd: "99.8"}]
outage:
  page: studies
  config: outage
  plan_only: true
  figures: [error_true_cdf, outage]
  claims: [{metric: error_true, values: {8 antennas: 184 ± 4, 2 antennas: 379 ± 8}}]

robust:
  page: channels
  config: robust
  data: mnist
  figures: [test_accuracy_by_channel.angle_error_deg, gain_true_by_channel.angle_error_deg]
  claims:
    - values: {robust: [69.9 ± 3.4, 68.6 ± 3.6, 64.7 ± 4.3, 60.7 ± 5.1, 59.6 ± 5.3, 55.6 ± 6.0]}
    - minus: robust
      values:
        pdd: [null, −0.4 ± 0.4, −2.3 ± 1.7, −19.7 ± 7.2, −37.3 ± 8.0, −40.9 ± 6.7]
        fpa: [−8.7 ± 2.1, −7.5 ± 1.9, −3.7 ± 2.1, −0.2 ± 0.2, −1.1 ± 0.6, −5.1 ± 2.5]
robust-quiet:
  page: channels
  config: robust
  data: mnist
  settings: {channel.noise_dbm: -60}
  figures: [test_accuracy_by_channel.angle_error_deg, error_true_by_channel.angle_error_deg]
  claims:
    - minus: robust
      values:
        pdd: [null, −0.5 ± 0.1, −2.2 ± 0.5, −9.8 ± 2.5, −32.4 ± 6.3, −51.6 ± 10.8]
        fpa: [null, 0.0 ± 0.1, +0.1 ± 0.3, −0.2 ± 0.1, −0.6 ± 0.2, −3.1 ± 0.8]
wideband:
  page: channels
  config: wideband
  data: mnist
  figures: [test_accuracy_by_channel.delay_spread_ns, objective_by_channel.delay_spread_ns]
  claims:
    - values: {pdd: [72.9 ± 2.5, 72.1 ± 2.7, 69.6 ± 3.6, 67.0 ± 4.0, 63.8 ± 4.7]}
    - minus: pdd
      values:
        fpa: [−9.7 ± 2.4, −9.3 ± 2.4, −7.5 ± 1.9, −5.2 ± 1.4, −2.2 ± 0.7]
        rfa: [−11.2 ± 3.0, −10.9 ± 2.7, −8.7 ± 1.9, −6.1 ± 1.3, −3.7 ± 1.5]

sparse:
  page: memory
  config: sparse
  data: mnist
  figures: [test_accuracy_by_channel_uses]
  claims:
    - values: {moving: 82.0 ± 0.4, fixed: 81.0 ± 1.2, moving sparse: 71.1 ± 5.3,
        fixed sparse: 63.4 ± 3.4, moving largest: 70.0 ± 6.2}
energy:
  page: memory
  config: energy
  data: mnist
  figures: [test_accuracy_by_channel.energy_budget]
  claims:
    - values: {budgeted: [50.2 ± 6.9, 69.3 ± 2.5, 75.8 ± 1.2, 78.1 ± 0.5, 79.0 ± 0.3]}
    - minus: budgeted
      values:
        even shares: [−7.4 ± 3.8, −4.6 ± 1.2, −1.9 ± 0.7, −0.4 ± 0.3, −0.2 ± 0.2]
        budgeted fixed: [−14.2 ± 4.0, −9.1 ± 2.2, −3.7 ± 1.0, −1.1 ± 0.3, −0.5 ± 0.3]
private:
  page: memory
  config: private
  data: mnist
  figures: [test_accuracy_by_transmission.epsilon]
  claims:
    - values: {moving: [17.4 ± 3.0, 45.9 ± 4.1, 72.3 ± 1.5, 77.7 ± 0.7, 78.8 ± 0.4]}
    - {minus: moving, values: {fixed: [−0.8 ± 1.3, −3.0 ± 4.4, −1.6 ± 2.1, −0.6 ± 0.6, −0.2 ± 0.2]}}

ports:
  page: hardware
  config: ports
  figures: [test_accuracy, ports]
  claims: [values: {pdd: 76.2 ± 1.2, ao: 74.2 ± 1.6, rfa: 71.1 ± 3.4, fpa: 73.2 ± 2.3}]
user-ports:
  page: hardware
  config: user-ports
  figures: [test_accuracy, user_ports]
  claims: [values: {pdd: 78.1 ± 0.9, strongest_port: 75.9 ± 1.3, fpa: 72.7 ± 2.3}]
both-ends:
  page: hardware
  config: both-ends
  figures: [test_accuracy, user_positions]
  claims: [values: {pdd: 77.2 ± 1.8, server_only: 76.6 ± 1.2, strongest_port: 75.9 ± 1.5, fpa: 71.1 ± 3.5}]
surface:
  page: hardware
  config: surface
  figures: [test_accuracy, phases]
  claims: [values: {pdd: 80.4 ± 0.5, gibbs: 80.4 ± 0.5, rfa: 79.2 ± 0.9, no_surface: 68.1 ± 3.2}]
pinching:
  page: hardware
  config: pinching
  figures: [test_accuracy, pinches]
  claims: [values: {pdd: 62.3 ± 4.3, ao: 54.0 ± 5.7, rfa: 35.6 ± 6.2, fpa: 28.2 ± 5.6}]
fixed-ported-free:
  page: hardware
  config: fixed-ported-free
  figures: [test_accuracy]
  claims:
    - values: {free: 76.5 ± 1.1, 289 ports: 75.9 ± 1.3, 81 ports: 75.9 ± 1.3, 25 ports: 75.5 ± 1.6,
        fixed: 71.7 ± 1.9}
rotating:
  page: hardware
  config: examples/my_hardware.yaml
  claims: [values: {pdd: 69.7 ± 5.6, rfa: 63.6 ± 6.3, fpa: 40.1 ± 11.9}]
