"""The steps from any layout (antennas, 2) to one that obeys a constraint.

SciPy's optimisers are imported late, because that takes longer than most plans take to solve.
"""

from collections.abc import Callable

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.geometry.spacing import Lengths

_PUSH_STEPS = 100
_GOLDEN_ANGLE = 2.399963


def spaced_per_axis(
    positions: FloatArray, order_from: FloatArray, size: Lengths, spacing: Lengths
) -> FloatArray:
    """The nearest `per_axis` layout whose antennas have the order of `order_from` on each axis."""
    orders = np.argsort(order_from, axis=0, kind="stable")
    return np.column_stack(
        [
            spaced_along(positions[:, axis], orders[:, axis], size[axis], gap)
            for axis, gap in enumerate(spacing)
        ]
    )


def pushed_apart(
    positions: FloatArray, size: Lengths, gap: float, is_allowed: Callable[[FloatArray], bool]
) -> FloatArray:
    """The layout after pairs closer than `gap` have pushed each other apart. It can fail."""
    # Coincident antennas have no direction to part in, so each has one of its own.
    angles = np.arange(len(positions)) * _GOLDEN_ANGLE
    nudges = 1e-9 * np.column_stack([np.cos(angles), np.sin(angles)])
    layout = np.clip(positions, 0, size)
    for _ in range(_PUSH_STEPS):
        if is_allowed(layout):
            break
        offsets = (layout + nudges)[:, None] - (layout + nudges)
        distances = np.linalg.norm(offsets, axis=2)
        np.fill_diagonal(distances, np.inf)
        # Aiming a little past the limit ends the pushing in finitely many steps.
        overlap = np.maximum(gap * 1.001 - distances, 0)
        pushes = (offsets * (overlap / (2 * distances + 1e-300))[..., None]).sum(axis=1)
        layout = np.clip(layout + pushes, 0, size)
    return layout


def snapped(positions: FloatArray, places: FloatArray) -> FloatArray:
    """Each antenna on a place of its own, with the least total squared travel."""
    from scipy.optimize import linear_sum_assignment

    cost = ((positions[:, None] - places) ** 2).sum(axis=2)
    return np.asarray(places[linear_sum_assignment(cost)[1]])


def within_reach(positions: FloatArray, anchor: FloatArray, reach: float) -> FloatArray:
    """Each antenna pulled back to at most `reach` from its place in `anchor`."""
    travel = np.linalg.norm(positions - anchor, axis=1, keepdims=True)
    shrink = np.divide(reach, travel, out=np.ones_like(travel), where=travel > reach)
    return np.asarray(anchor + (positions - anchor) * shrink)


def spaced_along(values: FloatArray, order: IntArray, length: float, gap: float) -> FloatArray:
    """Exact projection on one axis for a given order: isotonic regression on x_i - i v."""
    from scipy.optimize import isotonic_regression

    offsets = np.arange(len(values)) * gap
    pooled = isotonic_regression(values[order] - offsets).x
    projected = np.empty(len(values))
    projected[order] = np.clip(pooled, 0, max(length - offsets[-1], 0)) + offsets
    return projected
