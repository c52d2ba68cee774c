"""A ceiling on the share of the samples whose users all reach a gain T under one beamformer.

With g_u = |q^H h_u|^2, an optimal plan selects exactly the users with g_u >= T. So for any
multipliers m_u, of zero or more for users who may be selected, and zero or less for the others,

    s <= largest eigenvalue of (sum_u m_u h_u h_u^H) / T + sum_u (w_u - m_u),

where a user who is left out adds only -m_u, and m_u <= w_u unless the user is sure to be selected.
That holds however roughly the multipliers were found. The best ones solve the dual of the
semidefinite relaxation.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.proofs.search import IN, OUT

# The largest eigenvalue is smoothed by these shares of the ceiling, one after the other.
_SMOOTHING = (0.02, 0.003)
_STEPS = 40
# No multiplier need be above so many times all samples, and the search stays finite.
_LARGEST = 10.0
_ROUNDING = 1e-10


class Ceiling(NamedTuple):
    """The ceiling `slope` / T + `offset`, which holds for every T in a branch.

    Attributes
    ----------
    multipliers, gains : shape (users,)
        The m_u that prove it, and each user's gain in the relaxation's solution.
    """

    slope: float
    offset: float
    multipliers: FloatArray
    gains: FloatArray


def share_ceiling(
    channels: ComplexArray,
    shares: FloatArray,
    decided: IntArray,
    threshold: float,
    start: FloatArray,
) -> Ceiling:
    """A ceiling that is lowest near T = `threshold`, searched from the multipliers `start`."""
    rows = channels / np.sqrt(threshold)
    conjugates, counted = rows.conj(), shares @ (decided != OUT)
    low = np.where(decided == OUT, -_LARGEST, 0)
    high = np.select([decided == OUT, decided == IN], [0, _LARGEST], shares)
    # In these units, the curvature is about the same for strong and weak users.
    units = shares.mean() / np.sqrt(np.maximum(np.linalg.norm(rows, axis=1) ** 2, 1))

    def relaxed(multipliers: FloatArray, width: float) -> tuple[float, float, FloatArray]:
        """The largest eigenvalue, its smooth stand-in, and that one's gradient."""
        values, vectors = np.linalg.eigh((rows.T * multipliers) @ conjugates)
        weights = np.exp((values - values[-1]) / width)
        gains = np.abs(conjugates @ vectors) ** 2 @ weights / weights.sum()
        return values[-1], values[-1] + width * np.log(weights.sum()), gains

    def cost(point: FloatArray, width: float) -> tuple[float, FloatArray]:
        _, smooth, gains = relaxed(point * units, width)
        return smooth - point @ units, (gains - 1) * units

    found = np.clip(start, low, high)
    # A start that is worse than no multipliers can be so large that the search never comes back.
    if relaxed(found, 1)[0] > found.sum():
        found = np.zeros(len(found))
    for smoothing in _SMOOTHING:
        size = np.clip(relaxed(found, 1)[0] + counted - found.sum(), shares.mean(), 1)
        options = {"maxfun": _STEPS, "gtol": 0, "ftol": 1e-7}
        limits, width = Bounds(low / units, high / units), smoothing * size
        result = minimize(
            cost, found / units, (width,), "L-BFGS-B", True, bounds=limits, options=options
        )  # type: ignore[call-overload]
        found = np.clip(result.x * units, low, high)
    largest, _, gains = relaxed(found, width)
    slack = _ROUNDING * (np.abs(found) @ np.linalg.norm(rows, axis=1) ** 2)
    offset = counted - found.sum() + _ROUNDING * (1 + np.abs(found).sum())
    return Ceiling((largest + slack) * threshold, offset, found, gains * threshold)
