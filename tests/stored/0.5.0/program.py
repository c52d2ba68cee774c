"""A user's program, which wrote `run` and `comparison` beside it under release 0.5.0.

`python program.py DIR COUNT` goes on to so many rounds and draws, and prints the test losses as
JSON. The folders were stored after 2, and results.json is that release's output for 4.
"""

import json
import sys
from pathlib import Path

import datasets
import numpy as np
from torch import nn

import fluidair


def table(train, folder):
    inputs = np.random.default_rng(train).normal(size=(24, 3))
    return datasets.Dataset.from_dict({"idx": range(24), "x": inputs, "y": (inputs > 0) * 1})


def network(input_shape, outputs):
    return nn.Sequential(nn.Linear(3, 4).requires_grad_(False), nn.Tanh(), nn.Linear(4, outputs))


SETTINGS = {"users": 3, "array.antennas": 2, "channel.noise_dbm": -90, "import_path": []}
SETTINGS |= {"data.name": table, "data.split": "iid", "data.samples_per_user": 8, "rounds": 1}
SETTINGS |= {"model.name": network, "training.loss": nn.BCEWithLogitsLoss, "planner": "mrt"}

top, count, quiet = Path(sys.argv[1]), int(sys.argv[2]), {"progress": False, "report": False}
run = fluidair.run(None, SETTINGS | {"rounds": count}, top / "run", resume=True, **quiet)
study = fluidair.compare(None, SETTINGS, ["mrt"], count, out=top / "comparison", jobs=1, **quiet)
print(json.dumps([*run.metrics["test_loss"], *study.results["test_loss"]]))
