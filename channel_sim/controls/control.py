"""What every shape of control offers to the planners."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.geometry.spacing import Lengths, SpacingRule

Value = NDArray[Any]


class Control:
    """An array that a planner sets, such as a surface's phases, with the values that it may take.

    The array's rows are its elements: antennas, say, which a planner changes one at a time.

    Attributes
    ----------
    plain : array
        The setting that `fpa` keeps. Every other setting has its shape.
    per_user : bool
        Whether row u belongs to user u, and changes the channel of that user alone.
    is_discrete : bool
        Whether only some values between the limits are allowed.
    """

    plain: Value
    per_user: bool = False
    is_discrete: bool = False

    def violation(self, value: Value) -> str | None:
        """The constraint that a setting breaks, in words, or None."""
        raise NotImplementedError

    def random(self, rng: np.random.Generator) -> Value:
        """A random allowed setting."""
        raise NotImplementedError

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest coordinates that each entry may take, near this setting."""
        raise NotImplementedError

    def room(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """The limits for one descent from this setting, in which all elements move at once."""
        return self.limits(value)

    def nearest(self, coordinates: FloatArray) -> Value:
        """An allowed setting close to any real `coordinates`."""
        raise NotImplementedError

    def coordinates(self, value: Value) -> FloatArray:
        """The setting as real numbers, which are close together for similar settings."""
        return value.astype(float)

    def fits(self, value: Value) -> bool:
        """Whether an array has the shape of a setting. MATLAB adds and drops axes of length 1."""
        return value.squeeze().shape == self.plain.squeeze().shape

    def elements(self, value: Value) -> Value:
        """A view of the setting with one row for each element."""
        return value.reshape(len(value) if value.ndim else 1, -1)

    def are_free(self, value: Value, element: int, rows: Value) -> NDArray[np.bool_]:
        """For each of the `rows`, whether the other elements leave room to give it to `element`."""
        return np.ones(len(rows), bool)

    @property
    def separation(self) -> tuple[Lengths, SpacingRule]:
        """The spacing that the elements keep `in_plane`, and its rule. By default there is none."""
        return (0.0, 0.0), "euclidean"

    def in_plane(self, rows: Value, elements: IntArray) -> FloatArray:
        """Where these elements stand with these rows: by default, at their first two entries."""
        return np.column_stack([rows, np.zeros(len(rows))])[:, :2]

    def of_users(self, users: IntArray) -> Self:
        """The control that is left for these users."""
        return self
