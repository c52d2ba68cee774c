"""The spacing rules between antennas, and the packings that obey them."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray

SpacingRule = Literal["per_axis", "euclidean"]
# Lengths along x and y, in wavelengths.
Lengths = tuple[float, float]

# A layout may break a constraint by this many wavelengths, which allows for rounding.
SLACK = 1e-10


def too_close(positions: FloatArray, spacing: Lengths, rule: SpacingRule) -> NDArray[np.bool_]:
    """Which pairs of antennas break the rule, shape (antennas, antennas)."""
    gaps = np.abs(positions[:, None] - positions)
    if rule == "per_axis":
        close = (gaps < np.subtract(spacing, SLACK)).any(axis=2)
    else:
        close = np.linalg.norm(gaps, axis=2) < spacing[0] - SLACK
    return np.asarray(close & ~np.eye(len(positions), dtype=bool))


def crowded(
    places: FloatArray, taken: FloatArray, spacing: Lengths, rule: SpacingRule
) -> NDArray[np.bool_]:
    """Which `places` are too close to which of the `taken` ones, shape (taken, places)."""
    along_x, along_y = places[:, 0] - taken[:, :1], places[:, 1] - taken[:, 1:]
    if rule == "euclidean":
        return np.asarray(along_x**2 + along_y**2 < max(spacing[0] - SLACK, 0) ** 2)
    return np.asarray((abs(along_x) < spacing[0] - SLACK) | (abs(along_y) < spacing[1] - SLACK))


def lattice(size: Lengths, gap: float, antennas: int) -> FloatArray:
    """The places (places, 2) of the fullest square or hexagonal packing, at least `gap` apart."""
    # A finer lattice than this would have far more places than the antennas need.
    gap = max(gap, max(size) / (2 * antennas))
    if gap == 0:
        return np.zeros((antennas, 2))
    width, height = size
    packings = [
        _rows(width, height, gap, gap, shift=0),
        _rows(width, height, gap, gap * math.sqrt(3) / 2, shift=gap / 2),
        _rows(height, width, gap, gap * math.sqrt(3) / 2, shift=gap / 2)[:, ::-1],
    ]
    return max(packings, key=len)


def _rows(width: float, height: float, gap: float, pitch: float, shift: float) -> FloatArray:
    x, y = np.meshgrid(np.arange(0, width + SLACK, gap), np.arange(0, height + SLACK, pitch))
    x[1::2] += shift
    return np.asarray(np.column_stack([x.ravel(), y.ravel()])[x.ravel() <= width + SLACK])
