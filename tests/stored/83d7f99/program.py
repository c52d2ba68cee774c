"""A user's program, which wrote the folders beside it under release 83d7f99.

`python program.py DIR ROUNDS` prints its results as JSON. It works in folders under DIR, or goes on
with those that are there. They were stored after 2 rounds, and results.json is that release's
output for 4. In the stored configs, /FOLDERS stands for DIR. The key
`training.own_weight_decay` was `training.weight_decay` then.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import fluidair


def points(train, folder):
    inputs = np.random.default_rng(train).normal(size=(60, 6)).astype(np.float32)
    labels = inputs[:, :3].argmax(axis=1)
    return inputs[labels.argsort(kind="stable")], np.sort(labels)


class Shrinking:
    def __init__(self, learning_rate, weight_decay=0.0):
        self.learning_rate, self.weight_decay = learning_rate, weight_decay

    def step(self, weights, gradient, state):
        return (1 - self.weight_decay) * weights - self.learning_rate * gradient


SMALL = {
    "users": 4,
    "data.name": points,
    "data.split": "iid",
    "data.samples_per_user": 12,
    "array.antennas": 2,
    "channel.noise_dbm": -70,
    "planner": "mrt",
    "import_path": [],
}
WRONG_ANGLES = {"planner": "pdd", "planner.effort": 1, "channel.angle_error_deg": 4}
RUNS = {
    "sparse": {"transmission": "sparse", "transmission.fraction": 0.3, "planner": "round_robin"},
    "private": {"transmission": "private", "transmission.clip": 1.0},
    "budget": {"channel.energy_budget": 0.03, "channel.correlation": 0.5},
    "surface": {"hardware": "surface", "hardware.elements": 6, "planner": "pdd"},
    "not_robust": WRONG_ANGLES,
    "robust_wideband": WRONG_ANGLES
    | {"planner.robust": True, "channel.model": "multipath", "channel.paths": 2}
    | {"channel.subcarriers": 3, "channel.delay_spread_ns": 100},
    "guessed_draws": {"channel.file": "H.npy", "seed": 2},
    "guessed_subcarriers": {"channel.file": "H.npy", "channel.subcarriers": 5, "planner": "fpa"},
    "partitioner": {"data.split": "flwr_datasets.partitioner:IidPartitioner"},
    "own_option": {"training.optimizer": Shrinking, "training.own_weight_decay": 0.25},
}


def run(folder, rounds, settings):
    if "channel.file" in settings:
        settings = settings | {"channel.file": folder.with_name(settings["channel.file"])}
    settings = SMALL | settings | {"rounds": rounds}
    table = fluidair.run("quickstart", settings, folder, resume=True, progress=False).metrics
    return [*table["test_loss"], *table["objective"][1:], *table["energy"][1:]]


def compare(folder, settings, **options):
    options |= {"out": folder, "jobs": 1, "progress": False}
    return fluidair.compare("quickstart", SMALL | settings, **options)


def tuned(folder, rounds):
    settings = {"rounds": rounds, "compare.tune_draws": 1}
    grid = {"training.learning_rate": [0.01, 0.3]}
    return [*compare(folder, settings, planners=["mrt"], draws=1, tune=grid).results["test_loss"]]


def sharded(folder, rounds):
    shards = [folder / "1", folder / "2"]
    for shard in shards:
        compare(shard, {"rounds": rounds}, planners=["mrt"], draws=2, shard=f"{shard.name}/2")
    return [*fluidair.merge(shards, folder.with_name(f"merged-{rounds}")).results["test_loss"]]


def plan_only(folder, rounds):
    """The longer comparison has a further draw and a further surface."""
    settings = {"rounds": 1, "hardware": "surface"}
    vary = {"hardware.elements": [3, 6, 9][: 1 + rounds // 2]}
    study = compare(
        folder, settings, planners=["mrt"], draws=rounds // 2, vary=vary, plan_only=True
    )
    return [*study.results["objective"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    top, count = Path(sys.argv[1]), int(sys.argv[2])
    results = {name: run(top / name, count, settings) for name, settings in RUNS.items()}
    results |= {
        step.__name__: step(top / step.__name__, count) for step in (tuned, sharded, plan_only)
    }
    print(json.dumps(results))
