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

    Parameters
    ----------
    share
        The selected users' fraction of all samples, s.
    weakest_gain
        The smallest scaled power gain among them, t^2.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(4 * np.square(1 - share) + 1 / (np.square(share) * weakest_gain))


def best_selection(gains: FloatArray, shares: FloatArray) -> Selection:
    """Choose the users that minimise r for a given layout and beamformer.

    Only the weakest chosen user sets the noise, so the optimum is a prefix
    of the users sorted by gain.

    Parameters
    ----------
    gains : shape (users,)
        Scaled power gains |q^H h_u|^2.
    shares : shape (users,)
        Each user's fraction of all samples, S_u / S.
    """
    order = np.argsort(-gains, kind="stable")
    values = objective(np.cumsum(shares[order]), gains[order])
    last = int(np.argmin(values))
    return Selection(np.sort(order[: last + 1]), float(values[last]))
