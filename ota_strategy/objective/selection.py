"""The objective r, and the exact choice of users for given gains."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray


class Selection(NamedTuple):
    """Chosen users, in rising order of index, and the r that they give."""

    users: IntArray
    objective: float


def objective(share: FloatArray | float, weakest_gain: FloatArray | float) -> FloatArray:
    """r = 4 (1 - s)^2 + 1 / (s^2 t^2), elementwise; infinite where t is zero.

    s is the selected users' `share` of all samples, and t^2 the smallest of their scaled gains.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(4 * np.square(1 - share) + 1 / (np.square(share) * weakest_gain))


def best_selection(gains: FloatArray, shares: FloatArray) -> Selection:
    """Choose the users that minimise r for a given layout and beamformer.

    `gains` are the scaled power gains |q^H h_u|^2, and `shares` the users' fractions of all
    samples. Only the weakest chosen user sets the noise, so it is best to take the strongest first.
    """
    order = np.argsort(-gains, kind="stable")
    values = objective(np.cumsum(shares[order]), gains[order])
    last = int(np.argmin(values))
    return Selection(np.sort(order[: last + 1]), float(values[last]))
