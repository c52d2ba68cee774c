"""What runs spend until they first reach a target accuracy."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

COSTS = ("rounds", "channel_uses", "energy", "air_seconds", "joules")


class Reach(NamedTuple):
    """How a method's runs fared against the target.

    Attributes
    ----------
    reached, runs
        The number of runs that reached it, and of those that ended.
    medians
        Each cost's median over all those runs, where one that never reached it counts as
        infinite. A cost that the method does not have is left out.
    """

    reached: int
    runs: int
    medians: dict[str, float]


def reach_of(rounds: pd.DataFrame, diverged: int, target: float) -> Reach:
    """The reach of the completed runs in `rounds`, beside so many that diverged."""
    names = [name for name in COSTS[1:] if rounds[name].count()]
    spent = rounds[names].fillna(0).groupby(rounds["seed"]).cumsum().assign(rounds=rounds["round"])
    # Accuracies are counted in single precision, where 0.7 is a little less than that.
    is_there = rounds["test_accuracy"] >= target - 1e-7
    first = spent[is_there].groupby(rounds["seed"]).first()
    runs = rounds["seed"].nunique() + diverged
    never = [math.inf] * (runs - len(first))
    costs = ["rounds", *names] if runs else []
    return Reach(len(first), runs, {c: float(np.median([*first[c], *never])) for c in costs})
