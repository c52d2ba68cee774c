"""Controls whose entries are set independently: numbers in a range, phases, and choices."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.controls.control import Control, Value
from channel_sim.copies import with_arrays
from channel_sim.geometry import SLACK

MAX_PHASE_BITS = 8


class Numbers(Control):
    """Real numbers, each between its limits, such as the angles by which antennas are turned.

    Parameters
    ----------
    plain : array
        The setting that `fpa` keeps.
    low, high : numbers, or arrays that broadcast to the shape of `plain`
        The limits, which must be finite.
    per_user : bool
        Whether row u belongs to user u, and changes the channel of that user alone.
    """

    def __init__(
        self, plain: ArrayLike, low: ArrayLike, high: ArrayLike, per_user: bool = False
    ) -> None:
        self.plain, self.per_user = np.array(plain, float), per_user
        self.low, self.high = (np.full(self.plain.shape, limit, float) for limit in (low, high))
        if not self.plain.size or not np.isfinite([self.plain, self.low, self.high]).all():
            raise ValueError("a control needs at least one entry, and finite limits")
        if fault := self.violation(self.plain):
            raise ValueError(f"in a control's plain setting, {fault}")

    def violation(self, value: Value) -> str | None:
        """The first entry that lies outside its limits, in words, or None."""
        outside = (value < self.low - SLACK) | (value > self.high + SLACK)
        if not outside.any():
            return None
        at = np.unravel_index(outside.argmax(), value.shape)
        entry = ", ".join(map(str, at))
        return f"entry [{entry}] is {value[at]:g}, outside {self.low[at]:g} to {self.high[at]:g}"

    def random(self, rng: np.random.Generator) -> Value:
        """A setting with each entry uniform between its limits."""
        return np.asarray(rng.uniform(self.low, self.high))

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """Each entry's limits."""
        return self.low, self.high

    def nearest(self, coordinates: FloatArray) -> Value:
        """The coordinates, cut off at the limits."""
        return np.asarray(np.clip(coordinates, self.low, self.high))

    def of_users(self, users: IntArray) -> Self:
        """The control that is left for these users."""
        if not self.per_user:
            return self
        return with_arrays(
            self, plain=self.plain[users], low=self.low[users], high=self.high[users]
        )


class Choices(Numbers):
    """Whole numbers, each of which picks one of `count` options, from 0.

    Parameters
    ----------
    plain, per_user
        As for `Numbers`.
    count : int
        The number of options.
    """

    def __init__(self, plain: ArrayLike, count: int, per_user: bool = False) -> None:
        super().__init__(plain, 0, count - 1, per_user)
        self.plain, self.is_discrete = self.plain.astype(np.int64), True

    def random(self, rng: np.random.Generator) -> Value:
        """A setting in which every option is equally likely."""
        return np.asarray(rng.integers(self.high.astype(np.int64) + 1))

    def nearest(self, coordinates: FloatArray) -> Value:
        """The nearest options."""
        return np.asarray(np.rint(super().nearest(coordinates)), np.int64)


class Phases(Control):
    """Phases in radians, which are zero in the plain setting.

    Parameters
    ----------
    count : int
        The number of phases.
    bits : int or None
        If given, each phase is a multiple of 2 pi / 2^bits.
    optional : bool
        Whether a plan may give an empty array, which says that the elements are not there.
    """

    def __init__(self, count: int, bits: int | None = None, optional: bool = False) -> None:
        if bits is not None and not 1 <= bits <= MAX_PHASE_BITS:
            raise ValueError(f"phase_bits must be from 1 to {MAX_PHASE_BITS}, not {bits}")
        self.plain, self.bits, self.optional = np.zeros(count), bits, optional
        self.is_discrete = bits is not None

    def violation(self, value: Value) -> str | None:
        """The first phase that the bits cannot give, in words, or None."""
        off = np.abs(np.sin((value - self.nearest(value)) / 2)) > 1e-7
        if self.bits is None or not off.any():
            return None
        return (
            f"phase {off.argmax()} is no multiple of 2 pi / {2**self.bits}, as phase_bits demands"
        )

    def random(self, rng: np.random.Generator) -> Value:
        """Uniform phases."""
        return self.nearest(rng.uniform(-math.pi, math.pi, len(self.plain)))

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """Half a turn to either side of each phase."""
        return value - math.pi, value + math.pi

    def nearest(self, coordinates: FloatArray) -> Value:
        """The nearest allowed phases, from 0 to 2 pi."""
        if self.bits is None:
            return np.asarray(coordinates % math.tau)
        levels = 2**self.bits
        return np.asarray(np.rint(coordinates * levels / math.tau) % levels * (math.tau / levels))

    def fits(self, value: Value) -> bool:
        """Whether an array has a phase for each element, or none if the elements are optional."""
        return super().fits(value) or (self.optional and value.size == 0)
