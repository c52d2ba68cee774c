#!/usr/bin/env bash
# Every comparison behind docs/results/. Run again, it does only what is missing.
#
#     benchmarks/studies.sh OUT MNIST_DIR CIFAR10_DIR [STUDY...]
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
out=$1 mnist=(--set "data.dir=$2") cifar=(--set "data.dir=$3")
shift 3
wanted=" $* "
short=(paper-mnist "${mnist[@]}" --set rounds=25 --set evaluation.train_loss_every=0)

# study NAME "FIGURES FOR THE DOCS" ARGUMENTS...
study() {
  local name=$1 figures=$2
  shift 2
  [[ $wanted == "  " || $wanted == *" $name "* ]] || return 0
  fluidair compare "$@" --out "$out/$name"
  for figure in $figures; do
    cp "$out/$name/figures/$figure.png" "$root/docs/figures/$name-$figure.png"
  done
}

paper="test_accuracy train_loss test_loss selected pdd_against_mrt"
study mnist "$paper" paper-mnist "${mnist[@]}"
study algorithm test_accuracy paper-algorithm "${mnist[@]}"
alone=(--planners pdd --set evaluation.train_loss_every=0)
study alone "" paper-mnist "${mnist[@]}" "${alone[@]}" --set planner.search=false
study alone-cifar10 "" paper-cifar10 "${cifar[@]}" "${alone[@]}" --vary planner.search=true,false
study convex gap convex
study cifar10 "$paper" paper-cifar10 "${cifar[@]}"
study models "" paper-cifar10 "${cifar[@]}" --planners pdd --draws 3 --set seed=100 \
  --set evaluation.train_loss_every=0 --set model.width=null --vary model.name=softmax,mlp,cnn
study widths "" paper-cifar10 "${cifar[@]}" --planners pdd --draws 3 --set seed=100 \
  --set evaluation.train_loss_every=0 --vary model.width=16,32
study resnet "" paper-cifar10 "${cifar[@]}" --planners pdd --draws 1 --set seed=100 \
  --set evaluation.train_loss_every=0 --set model.name=resnet --set model.width=4 --set rounds=20
study antennas test_accuracy_by_array.antennas "${short[@]}" --planners pdd,fpa,mrt \
  --draws 8 --vary array.antennas=4,8,16,24
study noise test_accuracy_by_channel.noise_dbm "${short[@]}" --planners pdd,fpa,mrt \
  --draws 8 --vary channel.noise_dbm=-40,-30,-20,-10
study schemes "test_accuracy test_accuracy_by_channel_uses test_accuracy_by_energy" schemes "${mnist[@]}"
study skewed "test_accuracy whole_error" skewed "${mnist[@]}"
pair=(skewed --methods balanced,coherent)
study loud "" "${pair[@]}" "${mnist[@]}" --set channel.noise_dbm=-20
study even "" "${pair[@]}" "${mnist[@]}" --vary data.split=stratified,iid --vary channel.noise_dbm=-40,-20
study skewed-cifar10 "" skewed "${cifar[@]}" --methods balanced,coherent,ideal --draws 3 --vary data.split=shards \
  --set data.name=cifar10 --set data.mean=0.5 --set data.std=0.5 --set model.name=mlp --set model.width=32
study mse error_by_array.antennas mse --plan-only
study stale "" dynamic "${mnist[@]}" --planners pdd --set evaluation.train_loss_every=0 \
  --set transmission=coherent --vary replan_every=0
study dynamic test_accuracy_by_replan_every dynamic "${mnist[@]}" --set evaluation.train_loss_every=0
study travel objective_by_array.max_travel dynamic "${mnist[@]}" --planners pdd \
  --set evaluation.train_loss_every=0 --vary array.max_travel=0,0.1,0.5,null
study robust "test_accuracy_by_channel.angle_error_deg gain_true_by_channel.angle_error_deg" robust "${mnist[@]}"
study robust-quiet "test_accuracy_by_channel.angle_error_deg error_true_by_channel.angle_error_deg" robust "${mnist[@]}" \
  --set channel.noise_dbm=-60
study wideband "test_accuracy_by_channel.delay_spread_ns objective_by_channel.delay_spread_ns" wideband "${mnist[@]}"
study sparse test_accuracy_by_channel_uses sparse "${mnist[@]}"
study private test_accuracy_by_transmission.epsilon private "${mnist[@]}"
study energy test_accuracy_by_channel.energy_budget energy "${mnist[@]}"
study local test_accuracy_by_training.local_steps "${short[@]}" --planners pdd --draws 8 \
  --set data.split=dirichlet --set data.size_spread=0.5 --set training.batch_size=32 \
  --vary training.local_steps=1,2,4 --vary training.momentum=0,0.5
study paths test_accuracy quickstart --planners pdd,fpa,mrt --set users=10 \
  --set "channel.file=$root/examples/paths.csv"
study ports "test_accuracy ports" ports
study user-ports "test_accuracy user_ports" user-ports
study both-ends "test_accuracy user_positions" both-ends
study surface "test_accuracy phases" surface
study pinching "test_accuracy pinches" pinching
study fixed-ported-free test_accuracy fixed-ported-free
study rotating "" "$root/examples/my_hardware.yaml"
study own test_accuracy "$root/examples/my_task.yaml" --planners pdd,mrt,ideal
