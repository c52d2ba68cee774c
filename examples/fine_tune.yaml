# Fine-tunes a pretrained ResNet-18, batch norm and all, over the air and with no radio.
#   pip install timm
#   fluidair compare examples/fine_tune.yaml
rounds: 30
users: 10
data:
  name: cifar10
  samples_per_user: 1000
  mean: 0.45
  std: 0.225
  augment: true
model:
  name: fine_tune:resnet18
training:
  batch_size: 32
  optimizer: adam
  learning_rate: 0.002
  schedule: cosine
array:
  antennas: 8
channel:
  noise_dbm: -70
evaluation:
  train_loss_every: 0
  test_every: 15
compare:
  planners: [pdd, ideal]
  draws: 1
