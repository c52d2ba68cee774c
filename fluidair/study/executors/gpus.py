"""Shares GPUs among the runs of a comparison."""

import os
from collections.abc import Iterable, Mapping, Sequence

from configs.schema import Experiment

_VISIBLE = "CUDA_VISIBLE_DEVICES"
NO_GPU = {_VISIBLE: ""}
# Ray counts resources in steps of 1 / 10,000.
_STEPS = 10_000


def local_gpus(experiments: Sequence[Experiment]) -> list[str]:
    """The ids of this machine's GPUs that the runs may use."""
    if all(experiment.device == "cpu" for experiment in experiments):
        return []
    import torch

    count = torch.cuda.device_count()
    # A batch scheduler or the user may have granted only some.
    granted = os.environ.get(_VISIBLE)
    return (
        [name.strip() for name in granted.split(",")[:count]]
        if granted
        else [*map(str, range(count))]
    )


def least_used(gpus: Sequence[str], taken: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """The environment for a new worker, beside others whose environments have `taken` GPUs."""
    uses = [environment.get(_VISIBLE) for environment in taken]
    return {_VISIBLE: min(gpus, key=uses.count)} if gpus else {}


def gpu_share(experiment: Experiment, nodes: Sequence[Mapping[str, float]]) -> float:
    """The part of a GPU that a run asks Ray for, on a cluster whose nodes have these resources.

    It is so small that a node's cores, and not its GPUs, limit the runs on it. Under
    `device: auto` it is none if no node has a GPU, since one may never come.
    """
    device, threads = experiment.device, experiment.threads
    able = [node for node in nodes if node.get("GPU", 0) >= 1 and node.get("CPU", 0) >= threads]
    if device == "cpu":
        return 0.0
    if not able:
        return float(device == "cuda")
    runs_on_one = max(-(-(node["CPU"] // threads) // node["GPU"]) for node in able)
    return (_STEPS // runs_on_one) / _STEPS
