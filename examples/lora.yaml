# Fine-tunes DistilGPT2 with LoRA, over the air and with no radio. Only the adapters are sent.
#   pip install datasets transformers peft
#   fluidair compare examples/lora.yaml
rounds: 20
users: 10
data:
  name: lora:text
  split: iid
  samples_per_user: 60
model:
  name: lora:distilgpt2
training:
  batch_size: 2
  optimizer: adam
  learning_rate: 0.003
array:
  antennas: 8
channel:
  noise_dbm: -70
evaluation:
  train_loss_every: 0
  test_every: 5
compare:
  planners: [pdd, fpa, ideal]
  draws: 1
