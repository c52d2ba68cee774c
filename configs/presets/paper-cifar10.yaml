# The paper's CIFAR-10 experiment. It names no model; docs/results/paper.md gives the reason for ours.
extends: paper-mnist
rounds: 50
data:
  name: cifar10
  mean: 0.5
  std: 0.5
model:
  name: mlp
  width: 32
evaluation:
  train_loss_every: 10
compare:
  draws: 20
