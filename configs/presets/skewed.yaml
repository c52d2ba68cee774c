# Users who hold few classes each: hearing mostly the near ones biases every step the same way.
extends: paper-mnist
rounds: 25
data:
  split: shards
  dirichlet_alpha: 0.1
channel:
  noise_dbm: -40
evaluation:
  train_loss_every: 0
compare:
  methods:
    balanced: {planner.name: joint, transmission.name: balanced}
    coherent: {planner.name: coherent}
    pdd: {planner.name: pdd}
    ideal: {planner.name: ideal}
  vary:
    data.split: [shards, dirichlet]
