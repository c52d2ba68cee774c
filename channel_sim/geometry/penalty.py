"""A smooth measure of how far a layout breaks its constraints, for descents."""

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.geometry.region import Region


def squared_violation(region: Region, positions: FloatArray) -> tuple[float, FloatArray]:
    """The sum of squares of how far each constraint is broken, and its gradient."""
    outside = positions - np.clip(positions, 0, region.size)
    offsets = positions[:, None] - positions
    if region.rule == "per_axis":
        distances = np.abs(offsets)
    else:
        distances = np.linalg.norm(offsets, axis=2, keepdims=True)
    needed = np.array(region.spacing[: distances.shape[2]])
    overlaps = np.maximum(needed - distances, 0) * ~np.eye(len(positions), dtype=bool)[..., None]
    value = np.square(outside).sum() + np.square(overlaps).sum() / 2
    gradient = 2 * (outside - (overlaps * offsets / np.maximum(distances, 1e-12)).sum(axis=1))
    if region.anchor is not None:
        travel = np.linalg.norm(positions - region.anchor, axis=1, keepdims=True)
        beyond = np.maximum(travel - region.max_travel, 0)
        value += np.square(beyond).sum()
        gradient += 2 * beyond * (positions - region.anchor) / np.maximum(travel, 1e-12)
    return float(value), gradient
