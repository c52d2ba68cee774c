"""A study that takes a fraction of a second."""

import numpy as np

import fluidair

RATE = "training.learning_rate"
TINY = {"rounds": 3, "users": 3, "array.antennas": 2, "channel.noise_dbm": -120}
TINY |= {"data.name": f"{__name__}:points", "data.split": "iid", "data.samples_per_user": 50}
TINY |= {"compare.tune_draws": 2}
GRID = {RATE: [1e-4, 1.0, 1e12]}


def points(train, folder, lying: bool = False):
    """With `lying`, the test set rewards the model that has learnt least."""
    inputs = np.random.default_rng(int(train)).normal(size=(200, 2)).astype(np.float32)
    return inputs, ((inputs[:, 0] > 0) ^ (lying and not train)).astype(int)


def study(out, changes=None, **options):
    planners = None if "methods" in options else ["mrt"]
    options = {"planners": planners, "draws": 2, "report": False, "progress": False} | options
    return fluidair.compare(None, TINY | (changes or {}), out=out, **options)


def timeless(table):
    """The table without the columns that differ from one run to the next."""
    return table.loc[:, ~table.columns.str.startswith("plan_seconds")]
