# The studies of docs/results. `Recipe` and `Claim` describe the fields, and a test checks that each
# value stands on its page.
mnist:
  page: paper
  config: paper-mnist
  data: mnist
  figures: &paper [test_accuracy, train_loss, test_loss, selected, pdd_against_mrt]
  claims:
    - round: 25
      values: {ideal: 79.3 ± 0.4, pdd: 69.9 ± 3.4, aps: 67.6 ± 4.1, rfa: 61.3 ± 4.6, fpa: 61.1 ± 5.0,
        mrt: 48.0 ± 7.0, dc: 27.3 ± 2.1, select_all: 14.2 ± 2.7}
    - round: 25
      minus: pdd
      values: {ideal: +9.4 ± 3.6, aps: −2.3 ± 0.9, rfa: −8.6 ± 2.0, fpa: −8.8 ± 2.2, mrt: −21.9 ± 5.4,
        dc: −42.6 ± 3.4, select_all: −55.7 ± 3.9}
tuned:
  page: paper
  config: paper-tuned
  data: mnist
  figures: [test_accuracy]
  claims:
    - values: {ideal: 87.6 ± 0.2, coherent: 82.9 ± 1.9, pdd: 72.6 ± 4.2, aps: 70.0 ± 5.3, rfa: 62.5 ± 5.8,
        fpa: 62.5 ± 6.1, mrt: 48.0 ± 7.0, dc: 29.6 ± 2.0, select_all: 16.0 ± 2.4}
    - minus: pdd
      values: {ideal: +15.0 ± 4.3, coherent: +10.4 ± 2.4, aps: −2.6 ± 1.3, rfa: −10.0 ± 2.5,
        fpa: −10.1 ± 2.7, mrt: −24.6 ± 5.6, dc: −43.0 ± 4.2, select_all: −56.6 ± 4.3}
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
    - values: {ideal: 33.0 ± 0.2, pdd: 32.0 ± 0.3, aps: 31.5 ± 0.5, rfa: 31.0 ± 0.4, fpa: 31.1 ± 0.5,
        mrt: 28.8 ± 1.1, dc: 26.5 ± 0.7, select_all: 13.5 ± 2.7}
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
  claims: [values: {pdd: [27.7 ± 6.8, 33.3 ± 0.6, 23.9 ± 8.5]}]
widths:
  page: paper
  config: paper-cifar10
  data: cifar10
  settings: {<<: *trial, compare.vary: {model.width: [16, 32]}}
  claims: [values: {pdd: [30.1 ± 3.2, 32.5 ± 1.7]}]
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
  claims: [{minus: fpa, values: {pdd: [11.1 ± 3.2, null, null, 4.9 ± 2.1]}}]
noise:
  page: paper
  config: paper-mnist
  data: mnist
  settings: {<<: *short, compare.vary: {channel.noise_dbm: [-40, -30, -20, -10]}}
  figures: [test_accuracy_by_channel.noise_dbm]
  claims: [{minus: fpa, values: {pdd: [null, null, null, 13.2 ± 6.0]}}]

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
    - values: {ideal: 87.6 ± 0.3, digital: 87.6 ± 0.3, coherent: 83.8 ± 1.0, balanced: 83.8 ± 1.0,
        mmse: 83.2 ± 1.2, inversion: 73.9 ± 3.8, truncated: 66.8 ± 5.3, sign: 35.0 ± 6.0}
skewed:
  page: schemes
  config: skewed
  data: mnist
  figures: [test_accuracy, whole_error]
  claims:
    - values: {balanced: [76.5 ± 0.5, 68.7 ± 2.1], coherent: [48.2 ± 5.4, 48.5 ± 5.3],
        pdd: [54.8 ± 4.1, 49.8 ± 5.8], ideal: [77.7 ± 0.4, 70.3 ± 2.1]}
loud:
  page: schemes
  config: skewed
  data: mnist
  methods: balanced,coherent
  settings: {channel.noise_dbm: -20}
  claims: [values: {balanced: [44.3 ± 3.4, 43.6 ± 3.2], coherent: [39.7 ± 3.7, 40.7 ± 3.8]}]
even:
  page: schemes
  config: skewed
  data: mnist
  methods: balanced,coherent
  settings: {compare.vary: {data.split: [stratified, iid], channel.noise_dbm: [-40, -20]}}
  claims:
    - values: {balanced: [79.1 ± 0.3, 76.8 ± 0.9, 77.7 ± 0.4, 75.0 ± 1.0],
        coherent: [79.1 ± 0.3, 76.8 ± 0.9, 77.2 ± 0.6, 75.0 ± 0.9]}
skewed-cifar10:
  page: schemes
  config: skewed
  data: cifar10
  methods: balanced,coherent,ideal
  settings:
    compare: {draws: 3, vary: {data.split: [shards]}}
    data: {name: cifar10, mean: 0.5, std: 0.5}
    model: {name: mlp, width: 32}
  claims: [values: {balanced: 28.0 ± 2.7, coherent: 23.8 ± 2.9, ideal: 28.1 ± 3.1}]
stale:
  page: schemes
  config: dynamic
  data: mnist
  settings:
    compare: {planners: [pdd], vary: {replan_every: [0]}}
    evaluation.train_loss_every: 0
    transmission: coherent
  claims: [values: {pdd: 58.5 ± 7.2}]
mse:
  page: schemes
  config: mse
  figures: [error_true_by_array.antennas]
  claims:
    - metric: error_true
      values: {Optimised: [null, null, 0.00256 ± 0.00009, null], Fixed: [null, null, 0.00583 ± 0.00018, null],
        Random: [null, null, 0.00606 ± 0.00020, null]}

dynamic:
  page: studies
  config: dynamic
  data: mnist
  settings: {evaluation.train_loss_every: 0}
  figures: [test_accuracy_by_replan_every]
  claims: [values: {pdd: [70.2 ± 2.5, 11.3 ± 2.7], fpa: [60.7 ± 4.3, 22.1 ± 12.0]}]
travel:
  page: studies
  config: dynamic
  data: mnist
  settings:
    compare: {planners: [pdd], vary: {array.max_travel: [0, 0.1, 0.5, null]}}
    evaluation.train_loss_every: 0
  figures: [objective_by_array.max_travel]
  claims: [values: {pdd: [62.7 ± 4.0, 66.7 ± 3.4, 68.2 ± 3.0, 70.2 ± 2.5]}]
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
  claims: [values: {pdd: [32.3 ± 6.3, 31.6 ± 5.9, null, null, 37.8 ± 7.2, 34.3 ± 6.5]}]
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
  figures: [error_true_cdf, outage]
  claims: [{metric: error_true, values: {8 antennas: 182 ± 1, 2 antennas: 378 ± 2}}]

robust:
  page: channels
  config: robust
  data: mnist
  figures: [test_accuracy_by_channel.angle_error_deg, gain_true_by_channel.angle_error_deg]
  claims:
    - values: {robust: [69.9 ± 3.4, 68.8 ± 3.5, 65.4 ± 4.2, 60.5 ± 5.2, 59.4 ± 5.3, 54.7 ± 6.2]}
    - minus: robust
      values:
        pdd: [null, −0.7 ± 0.5, −3.8 ± 1.7, −16.8 ± 6.3, −36.2 ± 7.5, −39.3 ± 8.2]
        fpa: [−8.8 ± 2.2, −7.9 ± 2.0, −4.5 ± 1.5, −0.1 ± 0.4, −1.0 ± 0.6, −4.6 ± 1.9]
robust-quiet:
  page: channels
  config: robust
  data: mnist
  settings: {channel.noise_dbm: -60}
  figures: [test_accuracy_by_channel.angle_error_deg, error_true_by_channel.angle_error_deg]
  claims:
    - minus: robust
      values:
        pdd: [null, −0.4 ± 0.1, −2.4 ± 0.3, −10.1 ± 2.1, −29.7 ± 6.9, −58.0 ± 8.5]
        fpa: [null, 0.0 ± 0.1, +0.1 ± 0.2, −0.2 ± 0.1, −0.6 ± 0.2, −2.7 ± 0.9]
wideband:
  page: channels
  config: wideband
  data: mnist
  figures: [test_accuracy_by_channel.delay_spread_ns, objective_by_channel.delay_spread_ns]
  claims:
    - values: {pdd: [72.9 ± 2.4, 72.2 ± 2.6, 70.5 ± 3.2, 68.4 ± 3.7, 65.0 ± 4.4]}
    - minus: pdd
      values:
        fpa: [−9.9 ± 2.5, −9.5 ± 2.5, −8.5 ± 2.1, −6.6 ± 1.6, −3.4 ± 1.0]
        rfa: [−11.4 ± 3.1, −10.9 ± 2.8, −9.6 ± 2.1, −7.6 ± 1.5, −4.4 ± 0.8]

sparse:
  page: memory
  config: sparse
  data: mnist
  figures: [test_accuracy_by_channel_uses]
  claims:
    - values: {moving: 82.0 ± 0.5, fixed: 81.0 ± 1.2, moving sparse: 71.2 ± 5.2,
        fixed sparse: 63.1 ± 3.4, moving largest: 70.8 ± 6.9}
energy:
  page: memory
  config: energy
  data: mnist
  figures: [test_accuracy_by_channel.energy_budget]
  claims:
    - values: {budgeted: [51.8 ± 5.1, 69.2 ± 2.6, 75.7 ± 1.2, 78.2 ± 0.6, 79.0 ± 0.4]}
    - minus: budgeted
      values:
        even shares: [−9.1 ± 1.8, −4.7 ± 1.2, −1.9 ± 0.5, −0.6 ± 0.2, −0.2 ± 0.2]
        budgeted fixed: [−15.4 ± 2.7, −9.2 ± 2.5, −3.5 ± 1.0, −1.2 ± 0.5, −0.5 ± 0.2]
private:
  page: memory
  config: private
  data: mnist
  figures: [test_accuracy_by_transmission.epsilon]
  claims:
    - values: {moving: [17.2 ± 3.1, 45.3 ± 4.7, 72.0 ± 1.9, 77.6 ± 0.8, 78.7 ± 0.5]}
    - {minus: moving, values: {fixed: [−0.7 ± 1.0, −2.4 ± 3.4, −1.3 ± 1.6, −0.5 ± 0.5, −0.2 ± 0.2]}}

attack:
  page: schemes
  config: attack
  figures: [test_accuracy_by_attack.share]
  claims:
    - values:
        one sum: [78.5 ± 0.5, 74.5 ± 2.2, 61.4 ± 7.6, 9.8 ± 0.6]
        5 groups: [78.2 ± 0.6, 76.2 ± 0.8, 71.8 ± 3.5, 16.4 ± 6.1]
        20 groups: [78.0 ± 0.9, 76.9 ± 0.7, 75.2 ± 0.8, 51.6 ± 25.3]
downlink:
  page: schemes
  config: downlink
  figures: [test_accuracy_by_channel.downlink_snr_db]
  claims:
    - values:
        pdd: [33.3 ± 12.9, 43.9 ± 14.2, 53.4 ± 14.4, 67.3 ± 13.2, 73.6 ± 4.0]
        fpa: [31.5 ± 11.8, 41.6 ± 12.4, 50.8 ± 12.8, 65.8 ± 14.9, 72.8 ± 5.5]
        ideal: [68.2 ± 1.9, 73.8 ± 2.1, 77.6 ± 1.4, 78.5 ± 0.6, 78.6 ± 0.3]
costs:
  page: schemes
  config: costs
  figures: [test_accuracy_by_round_seconds]
  claims: [values: {fast motors: 76.0 ± 2.8, slow motors: 76.0 ± 2.8, fixed: 74.0 ± 4.1}]

ports:
  page: hardware
  config: ports
  figures: [test_accuracy, ports]
  claims: [values: {pdd: 76.1 ± 1.0, ao: 75.2 ± 1.6, rfa: 72.0 ± 2.4, fpa: 73.2 ± 2.3}]
user-ports:
  page: hardware
  config: user-ports
  figures: [test_accuracy, user_ports]
  claims: [values: {pdd: 78.1 ± 1.0, strongest_port: 75.7 ± 2.0, fpa: 72.2 ± 2.9}]
both-ends:
  page: hardware
  config: both-ends
  figures: [test_accuracy, user_positions]
  claims: [values: {pdd: 78.4 ± 1.0, server_only: 76.4 ± 2.2, strongest_port: 75.9 ± 1.5, fpa: 71.1 ± 3.5}]
surface:
  page: hardware
  config: surface
  figures: [test_accuracy, phases]
  claims: [values: {pdd: 80.5 ± 0.5, gibbs: 80.3 ± 0.5, rfa: 79.3 ± 0.9, no_surface: 68.3 ± 3.9}]
pinching:
  page: hardware
  config: pinching
  figures: [test_accuracy, pinches]
  claims: [values: {pdd: 61.2 ± 4.5, ao: 55.6 ± 4.3, rfa: 35.4 ± 5.9, fpa: 28.4 ± 5.6}]
fixed-ported-free:
  page: hardware
  config: fixed-ported-free
  figures: [test_accuracy]
  claims:
    - values: {free: 76.8 ± 1.3, 289 ports: 76.2 ± 0.9, 81 ports: 75.8 ± 1.3, 25 ports: 75.4 ± 1.6,
        fixed: 71.6 ± 1.9}
rotating:
  page: hardware
  config: examples/my_hardware.yaml
  claims: [values: {pdd: 72.1 ± 2.5, rfa: 63.6 ± 6.3, fpa: 40.1 ± 11.9}]
copula:
  page: hardware
  config: copula
  figures: [error_true_by_hardware.dependence]
  claims:
    - metric: error_true
      values:
        Gumbel: [0.00613 ± 0.00002, 0.01077 ± 0.00003, 0.01580 ± 0.00006, 0.01958 ± 0.00007, 0.02186 ± 0.00008]
        Clayton: [0.01009 ± 0.00005, 0.01378 ± 0.00007, 0.01781 ± 0.00008, 0.02082 ± 0.00009, 0.02260 ± 0.00009]
        One port: [null, 0.0244 ± 0.0001, null, null, null]
surface-movable:
  page: hardware
  config: surface-movable
  figures: [test_accuracy]
  claims:
    - values: {RIS and movable: 79.3 ± 1.2, RIS: 78.7 ± 1.0, Movable: 53.6 ± 3.5, Neither: 39.3 ± 4.6}
no-csi:
  page: channels
  config: no-csi
  figures: [test_accuracy_by_array.antennas]
  claims:
    - values:
        Inversion: [80.6 ± 0.5, 80.4 ± 0.4, 80.4 ± 0.4]
        Blind: [81.0 ± 0.7, 80.6 ± 0.4, 80.4 ± 0.4]
        One-bit: [81.0 ± 2.2, 81.1 ± 1.6, 80.4 ± 0.8]
        FSK: [76.6 ± 1.1, 82.5 ± 0.5, 83.5 ± 0.7]
jammer:
  page: links
  config: jammer
  figures: [error_true_by_interference.count]
  claims:
    - metric: error_true
      values:
        Movable: [0.00315 ± 0.00017, 0.00340 ± 0.00017, 0.00366 ± 0.00018, 0.00408 ± 0.00021, 0.00549 ± 0.00028, 0.0102 ± 0.0006]
        Fixed array: [0.0126 ± 0.0008, 0.0170 ± 0.0010, 0.0236 ± 0.0014, 0.055 ± 0.003, 0.0799 ± 0.0024, 0.0886 ± 0.0014]
noma:
  page: links
  config: noma
  figures: [error_true_by_interference.residual]
  claims:
    - metric: error_true
      values:
        Movable: [0.00306 ± 0.00016, 0.00337 ± 0.00018, 0.00376 ± 0.00019, 0.00395 ± 0.00019, 0.00408 ± 0.00021]
        Fixed array: [0.0097 ± 0.0006, 0.0115 ± 0.0006, 0.0173 ± 0.0010, 0.0301 ± 0.0019, 0.055 ± 0.003]
least-power:
  page: links
  config: least-power
  figures: [total_power_by_planner.mse_limit]
  claims:
    - metric: total_power
      values:
        Movable: [0.0233 ± 0.0013, 0.0078 ± 0.0004, 0.00233 ± 0.00013, 0.00078 ± 0.00004]
        Fixed array: [0.079 ± 0.006, 0.0263 ± 0.0021, 0.0079 ± 0.0006, 0.00263 ± 0.00021]
user-arrays:
  page: links
  config: user-arrays
  figures: [error_true_by_hardware.user_antennas]
  claims:
    - metric: error_true
      values:
        Movable: [0.00297 ± 0.00016, 0.00193 ± 0.00012, 0.00119 ± 0.00007, 0.00072 ± 0.00005]
        Fixed array: [0.0095 ± 0.0006, 0.00517 ± 0.00029, 0.00278 ± 0.00017, 0.00150 ± 0.00010]
noma-rate:
  page: links
  config: noma
  settings: {interference.count: 2, interference.residual: 0.01, compare.vary: {interference.min_rate: [0, 8, 12]}}
  claims:
    - metric: error_true
      values:
        Movable: [0.00331 ± 0.00017, 0.0040 ± 0.0005, 0.024 ± 0.006]
        Fixed array: [0.0133 ± 0.0008, 0.0136 ± 0.0009, 0.035 ± 0.005]
