"""Controls that give antennas their places, which must keep a distance from each other."""

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.controls.control import Control, Value
from channel_sim.geometry import SLACK, Region
from channel_sim.geometry.fixed_arrays import fixed_array_within
from channel_sim.geometry.projection import spaced_along
from channel_sim.geometry.spacing import Lengths, SpacingRule, crowded

_STIRS = 4
_NEAR = 0.05


class Positions(Control):
    """The positions (antennas, 2) of freely moving antennas in a `Region`, as a control."""

    def __init__(self, region: Region, antennas: int) -> None:
        self.region, self.plain = region, region.fixed_layout(antennas)

    def violation(self, value: Value) -> str | None:
        """The constraint of the region that the layout breaks, in words, or None."""
        return self.region.violation(value)

    def random(self, rng: np.random.Generator) -> Value:
        """A random layout."""
        return self.region.random_layout(len(self.plain), rng)

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """The rectangle, cut down to each antenna's reach."""
        region, low = self.region, np.zeros(value.shape)
        if region.anchor is None:
            return low, low + region.size
        reach = region.max_travel
        return np.maximum(region.anchor - reach, 0), np.minimum(region.anchor + reach, region.size)

    def nearest(self, coordinates: FloatArray) -> Value:
        """A feasible layout nearby."""
        return self.region.project(coordinates)

    @property
    def separation(self) -> tuple[Lengths, SpacingRule]:
        """The region's."""
        return self.region.spacing, self.region.rule

    def are_free(self, value: Value, element: int, rows: Value) -> NDArray[np.bool_]:
        """For each place, whether it is in the region, keeps the spacing, and is within reach."""
        region = self.region
        close = crowded(rows, value, region.spacing, region.rule)
        if region.anchor is None:
            close[element] = False
        else:
            close[element] = np.hypot(*(rows - region.anchor[element]).T) > region.max_travel
        # A descent may have left an antenna just outside, and with it the whole of a thin grid.
        inside = np.abs(rows - np.divide(region.size, 2)) < np.divide(region.size, 2) + _NEAR
        return np.asarray(inside[:, 0] & inside[:, 1] & ~close.any(axis=0))


class PortChoice(Control):
    """The index of each antenna's port. No two share a port, and ports in use keep a spacing.

    The plain setting is the allowed one that lies nearest to the half-wavelength array.

    Parameters
    ----------
    places : shape (ports, 2)
        Where the ports lie, in wavelengths.
    antennas : int
        The number of ports in use.
    spacing, rule
        As for a `Region`.
    """

    def __init__(
        self, places: FloatArray, antennas: int, spacing: Lengths, rule: SpacingRule
    ) -> None:
        self.places, self.spacing, self.rule = places, spacing, rule
        corner, (width, height) = places.min(axis=0), np.ptp(places, axis=0)
        plain = self._assigned(corner + fixed_array_within((width, height), antennas))
        # If the ports are scarce, filling them from one end makes the most of them.
        for order in (places.T, places.T[::-1]) if len(plain) < antennas else ():
            plain = max(plain, self._first_fit(np.lexsort(order), antennas), key=len)
        if len(plain) < antennas:
            raise ValueError(
                f"only {len(plain)} of the {len(places)} ports were found to keep a {rule} spacing "
                f"of {spacing[0]:g}, but there are {antennas} antennas"
            )
        self.plain, self.is_discrete = plain, True

    def violation(self, value: Value) -> str | None:
        """The first port that does not exist, is shared, or is too close to another; or None."""
        if (unknown := (value < 0) | (value >= len(self.places))).any():
            return f"antenna {unknown.argmax()} takes none of the {len(self.places)} ports"
        for antenna in range(len(value)):
            if (clashes := self._clashes(value[[antenna]], value[:antenna])).any():
                other = clashes.argmax()
                if value[other] == value[antenna]:
                    return f"antennas {other} and {antenna} share a port"
                return f"antennas {other} and {antenna} are closer than {self.rule} spacing allows"
        return None

    def random(self, rng: np.random.Generator) -> Value:
        """A random setting: each antenna in turn jumps to any free port, several times over."""
        value, ports = self.plain.copy(), np.arange(len(self.places))[:, None]
        for antenna in [*range(len(value))] * _STIRS:
            value[antenna] = rng.choice(np.flatnonzero(self.are_free(value, antenna, ports)))
        return value

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """The rectangle around all ports."""
        zeros = np.zeros((len(value), 2))
        return zeros + self.places.min(axis=0), zeros + self.places.max(axis=0)

    def nearest(self, coordinates: FloatArray) -> Value:
        """For each place in turn, the nearest free port; the plain setting if none is left."""
        ports = self._assigned(coordinates)
        return ports if len(ports) == len(coordinates) else self.plain.copy()

    def coordinates(self, value: Value) -> FloatArray:
        """The places (antennas, 2) of the ports."""
        return np.asarray(self.places[value])

    @property
    def separation(self) -> tuple[Lengths, SpacingRule]:
        """The ports' spacing. If they keep none, any that stops antennas from sharing a port."""
        return (self.spacing, self.rule) if self._keeps_spacing else ((0.5, 0.5), "euclidean")

    def in_plane(self, rows: Value, elements: IntArray) -> FloatArray:
        """The ports' places. If they keep no spacing, their indices along a line."""
        return self.places[rows[:, 0]] if self._keeps_spacing else super().in_plane(rows, elements)

    @property
    def _keeps_spacing(self) -> bool:
        return max(self.spacing[: 2 if self.rule == "per_axis" else 1]) > 10 * SLACK

    def are_free(self, value: Value, element: int, rows: Value) -> NDArray[np.bool_]:
        """For each port, whether no other antenna is on it or too close to it."""
        clashes = self._clashes(rows[:, 0], value)
        clashes[element] = False
        return np.asarray(~clashes.any(axis=0))

    def _clashes(self, ports: IntArray, taken: IntArray) -> NDArray[np.bool_]:
        """Which of the `taken` ports rule out which `ports`, shape (taken, ports)."""
        places = self.places.take(ports, axis=0), self.places.take(taken, axis=0)
        return np.asarray(crowded(*places, self.spacing, self.rule) | (taken[:, None] == ports))

    def _assigned(self, wanted: FloatArray) -> IntArray:
        orders = [np.square(self.places - place).sum(axis=1) for place in wanted]
        return self._taken_in_turn(orders)

    def _first_fit(self, order: IntArray, antennas: int) -> IntArray:
        return self._taken_in_turn([np.argsort(order).astype(float)] * antennas)

    def _taken_in_turn(self, costs: list[FloatArray]) -> IntArray:
        """For each array of costs in turn, the cheapest free port, for as long as there is one."""
        ports, taken = np.arange(len(self.places)), []
        blocked = np.zeros(len(ports), bool)
        for cost in costs:
            if blocked.all():
                break
            taken.append(port := np.where(blocked, np.inf, cost).argmin())
            blocked |= self._clashes(ports, ports[[port]])[0]
        return np.array(taken, np.int64)


class Pinches(Control):
    """The places (guides, pinches) of antennas that slide along parallel lines.

    Parameters
    ----------
    plain : shape (guides, pinches)
        The setting that `fpa` keeps.
    length, gap : float
        The lines' length, and the least distance between two antennas on one line.
    """

    def __init__(self, plain: FloatArray, length: float, gap: float) -> None:
        self.plain, self.length, self.gap = plain, length, gap

    def violation(self, value: Value) -> str | None:
        """The first guide with a pinch off its end or too close to another, in words; or None."""
        if (off := ((value < -SLACK) | (value > self.length + SLACK)).any(axis=1)).any():
            return f"a pinch lies off guide {off.argmax()}, which runs from 0 to {self.length:g} m"
        if (close := (np.diff(np.sort(value)) < self.gap - SLACK).any(axis=1)).any():
            return f"two pinches on guide {close.argmax()} are closer than half a wavelength"
        return None

    def random(self, rng: np.random.Generator) -> Value:
        """A setting drawn uniformly from all that are allowed."""
        offsets = np.arange(self.plain.shape[1]) * self.gap
        free = self.length - offsets[-1]
        return np.asarray(np.sort(rng.random(self.plain.shape)) * free + offsets)

    def limits(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """The whole guide."""
        return np.zeros(value.shape), np.full(value.shape, self.length)

    def room(self, value: Value) -> tuple[FloatArray, FloatArray]:
        """Up to twice the `gap` either way, and half of what is free towards each neighbour."""
        apart = value[:, None] - value[..., None]
        free = (np.abs(apart) - self.gap) / 2
        ahead = free.min(axis=2, where=apart > 0, initial=2 * self.gap)
        back = free.min(axis=2, where=apart < 0, initial=2 * self.gap)
        return np.maximum(value - back, 0), np.minimum(value + ahead, self.length)

    def nearest(self, coordinates: FloatArray) -> Value:
        """The nearest allowed setting."""
        if self.violation(coordinates) is None:
            return coordinates.copy()
        rows = [spaced_along(row, np.argsort(row), self.length, self.gap) for row in coordinates]
        return np.array(rows)

    def elements(self, value: Value) -> Value:
        """A view with one row for each pinch, guide after guide."""
        return value.reshape(-1, 1)

    @property
    def separation(self) -> tuple[Lengths, SpacingRule]:
        """The `gap`."""
        return (self.gap, self.gap), "euclidean"

    def in_plane(self, rows: Value, elements: IntArray) -> FloatArray:
        """Each pinch's place, with the guides far enough apart for theirs not to meet."""
        return np.column_stack([rows, elements // self.plain.shape[1] * (2 * self.gap)])

    def are_free(self, value: Value, element: int, rows: Value) -> NDArray[np.bool_]:
        """For each place, given in rising order, whether the guide's other pinches leave room."""
        guide, pinch = divmod(element, value.shape[1])
        free = np.ones(len(rows), bool)
        edges = np.searchsorted(rows[:, 0], value[guide, :, None] + (-self.gap, self.gap))
        for other, (first, end) in enumerate(edges.tolist()):
            if other != pinch:
                free[first:end] = False
        return free
