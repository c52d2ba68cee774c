"""Puts users in order and sums along it, for one channel or for each of a block of trials."""

import numpy as np

from channel_sim.arrays import FloatArray

_MANY_ROWS = 256


def ranked(
    keys: FloatArray, values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The `values` and `weights` in rising order of the `keys`, all of shape (..., users).

    Among users of equal weight, the keys must be in the order of the values.
    """
    if keys.ndim == 1:
        order = keys.argsort(kind="stable")
        return values[order], weights[order]
    # Sorting is several times as quick as finding the order and following it.
    if (weights == weights[..., :1]).all():
        return np.sort(values), weights
    order = keys.argsort()
    places = order + np.arange(0, keys.size, keys.shape[-1]).reshape(*keys.shape[:-1], 1)
    return values.take(places), weights.take(order if weights.ndim == 1 else places)


def running_sums(values: FloatArray) -> FloatArray:
    """The cumulative sums over the users, who are on the last axis."""
    if values.ndim == 1 or values.size < _MANY_ROWS * values.shape[-1]:
        return values.cumsum(axis=-1)
    # NumPy adds one number at a time, whereas this adds one user's in all the trials at once.
    sums = np.empty(values.shape[::-1])
    total: FloatArray | float = 0.0
    for row, out in zip(values.T, sums, strict=True):
        total = np.add(total, row, out=out)
    return sums.T
