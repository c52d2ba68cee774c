"""The half-wavelength arrays of the baselines whose antennas do not move."""

import functools
import math

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.geometry.spacing import SLACK, Lengths


def fixed_array(antennas: int) -> FloatArray:
    """The squarest full half-wavelength grid, shape (antennas, 2); a line for a prime count.

    `Region.fixed_layout` gives the fixed array that fits a given region.
    """
    rows = max(rows for rows in range(1, math.isqrt(antennas) + 1) if antennas % rows == 0)
    return _grid(antennas, antennas // rows)


def fixed_array_within(size: Lengths, antennas: int) -> FloatArray:
    """The squarest half-wavelength grid inside a rectangle: a full one, or else with a short row.

    If no such grid fits, it is `unbounded_fixed_array`, which reaches outside.
    """
    return _within(*size, antennas).copy()


@functools.lru_cache(maxsize=16)
def _within(width: float, height: float, antennas: int) -> FloatArray:
    size = width, height
    most_columns, most_rows = (int(2 * side + SLACK) + 1 for side in size)
    fitting = range(math.ceil(antennas / most_rows), min(most_columns, antennas) + 1)
    if not fitting:
        return unbounded_fixed_array(size, antennas)

    def rank(columns: int) -> tuple[bool, int, int]:
        return antennas % columns > 0, abs(columns - math.ceil(antennas / columns)), -columns

    return _grid(antennas, min(fitting, key=rank))


def unbounded_fixed_array(size: Lengths, antennas: int) -> FloatArray:
    """`fixed_array`, or a line along a rectangle too narrow for two rows, however long it gets."""
    narrow, long = sorted(size)
    if narrow == 0 < long or narrow < 0.5 <= long:
        return _grid(antennas, antennas if size[0] == long else 1)
    return fixed_array(antennas)


def _grid(antennas: int, columns: int) -> FloatArray:
    row, column = np.divmod(np.arange(antennas), columns)
    return np.asarray(np.column_stack([column, row]) / 2)
