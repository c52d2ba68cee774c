"""Means over draws, with their 95% Student-t intervals. Every table and error bar uses these."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

# These spread over decades between draws, so their mean over the draws is the geometric one.
GEOMETRIC = ("objective", "mse_total", "error_true")


class Interval(NamedTuple):
    """A mean, the ends of its interval, and the number of values in it."""

    mean: float
    low: float
    high: float
    draws: int


def half_interval(values: pd.Series[float]) -> float:
    """Half the width of the 95% Student-t interval of the mean; NaN for a single value."""
    if (count := values.count()) < 2:
        return np.nan
    # Late, because the report of a single run needs nothing else of SciPy.
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975) * values.std() / count**0.5)


def interval(values: pd.Series[float], geometric: bool = False) -> Interval:
    """The mean and interval of the values that are not NaN. An infinite mean has no interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        known = pd.Series(np.log(values) if geometric else values, dtype=float).dropna()
        mean, half = known.mean(), half_interval(known)
        ends = np.array([mean, mean - half, mean + half])
    mean, low, high = np.exp(ends) if geometric else ends
    return Interval(mean, low, high, len(known))
