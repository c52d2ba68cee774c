"""The set of layouts that the antennas may take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.geometry.fixed_arrays import fixed_array, fixed_array_within, unbounded_fixed_array
from channel_sim.geometry.projection import pushed_apart, snapped, spaced_per_axis, within_reach
from channel_sim.geometry.sampling import stirred, uniform_per_axis
from channel_sim.geometry.spacing import SLACK, SpacingRule, lattice, too_close
from channel_sim.limits import MAX_REGION_WAVELENGTHS

# How far inside the travel limit each attempt at a projection aims, as a fraction of the limit.
_REACH_MARGINS = (0.0, *np.geomspace(1e-4, 0.9, 20))


@dataclass(frozen=True, eq=False)
class Region:
    """The set of allowed layouts: a rectangle, a spacing rule and, optionally, a travel limit.

    A layout is an array of shape (antennas, 2): each antenna's x and y, in wavelengths.

    Attributes
    ----------
    size : (X, Y)
        Antennas stay inside [0, X] x [0, Y], in wavelengths.
    spacing : (v_x, v_y)
        The least distances between two antennas, in wavelengths.
    rule : "per_axis" or "euclidean"
        `per_axis` keeps every pair v_x apart along x and v_y apart along y. `euclidean` keeps
        every pair v_x apart in the plane.
    anchor : shape (antennas, 2), or None
        The layout where the antennas stand now, if their travel is limited.
    max_travel : float
        How far each antenna may move from its place in `anchor`, in wavelengths.
    """

    size: tuple[float, float] = (12.0, 12.0)
    spacing: tuple[float, float] = (0.5, 0.5)
    rule: SpacingRule = "per_axis"
    anchor: FloatArray | None = None
    max_travel: float = math.inf

    def __post_init__(self) -> None:
        if self.rule not in get_args(SpacingRule):
            raise ValueError(f"spacing_rule must be per_axis or euclidean, not {self.rule!r}")
        for name, pair in (("region", self.size), ("spacing", self.spacing)):
            if len(pair) != 2 or not all(0 <= side <= MAX_REGION_WAVELENGTHS for side in pair):
                raise ValueError(
                    f"{name} must be two lengths from 0 to {MAX_REGION_WAVELENGTHS:g} "
                    f"wavelengths, not {[float(side) for side in pair]}"
                )

    def around(self, anchor: FloatArray, max_travel: float) -> Region:
        """The layouts that antennas standing at `anchor` can reach."""
        return replace(self, anchor=anchor, max_travel=max_travel)

    def fixed_layout(self, antennas: int) -> FloatArray:
        """The fixed array: the squarest half-wavelength grid that fits in the rectangle.

        The spacing rule does not bind it. If no such grid fits, it reaches outside the rectangle.
        """
        return fixed_array_within(self.size, antennas)

    def fixed_array_note(self, antennas: int) -> str | None:
        """A note for the user if the fixed array reaches outside the rectangle, or else None."""
        reach = self.fixed_layout(antennas).max(axis=0)
        if (reach <= np.add(self.size, SLACK)).all():
            return None
        return (
            "The fixed array cannot lie inside the region: no half-wavelength grid of "
            f"{antennas} antennas fits there. Planners that keep it, such as fpa and mrt, "
            f"use {reach[0]:g} x {reach[1]:g} wavelengths."
        )

    def is_fixed(self, positions: FloatArray) -> bool:
        """Whether `positions` is a fixed array that the antennas stand on already, or can reach."""
        # Stored plans, and planners that call `fixed_array`, have arrays that ignore the rectangle.
        count = len(positions)

        def is_array(layout: FloatArray) -> bool:
            return (
                np.array_equal(layout, self.fixed_layout(count))
                or np.array_equal(layout, unbounded_fixed_array(self.size, count))
                or np.array_equal(layout, fixed_array(count))
            )

        if self.anchor is None or not is_array(positions):
            return is_array(positions)
        travel = np.linalg.norm(positions - self.anchor, axis=1).max()
        return is_array(self.anchor) or bool(travel <= self.max_travel + SLACK)

    def check_fits(self, antennas: int) -> None:
        """Raise ValueError if the region is too small for this many antennas."""
        if self.rule == "per_axis":
            needed = [(antennas - 1) * gap for gap in self.spacing]
            if all(need <= side + SLACK for need, side in zip(needed, self.size, strict=True)):
                return
            reason = f"per_axis spacing needs at least {needed[0]:g} x {needed[1]:g}"
        else:
            places = len(lattice(self.size, self.spacing[0], antennas))
            if places >= antennas:
                return
            reason = f"a square or hexagonal packing {self.spacing[0]:g} apart holds {places}"
        raise ValueError(
            f"a region of {self.size[0]:g} x {self.size[1]:g} wavelengths is too small for "
            f"{antennas} antennas: {reason}"
        )

    def violation(self, positions: FloatArray) -> str | None:
        """The first constraint that `positions` (antennas, 2) breaks, in words, or None."""
        inside = ((positions >= -SLACK) & (positions <= np.add(self.size, SLACK))).all(axis=1)
        if not inside.all():
            return f"antenna {np.argmin(inside)} lies outside the region"
        if (close := self.too_close(positions)).any():
            first, second = np.argwhere(close)[0]
            return f"antennas {first} and {second} are closer than {self.rule} spacing allows"
        if self.anchor is not None:
            travel = np.linalg.norm(positions - self.anchor, axis=1)
            if travel.max() > self.max_travel + SLACK:
                return (
                    f"antenna {travel.argmax()} travels {travel.max():.4g} wavelengths, "
                    f"past the limit of {self.max_travel:g}"
                )
        return None

    def too_close(self, positions: FloatArray) -> NDArray[np.bool_]:
        """Which pairs break the spacing rule, shape (antennas, antennas)."""
        return too_close(positions, self.spacing, self.rule)

    def confined(self, positions: FloatArray) -> FloatArray:
        """Each antenna moved inside the rectangle and the travel limit, ignoring the spacing."""
        inside = np.clip(positions, 0, self.size)
        return inside if self.anchor is None else within_reach(inside, self.anchor, self.max_travel)

    def project(self, positions: FloatArray) -> FloatArray:
        """A feasible layout near `positions` (antennas, 2).

        Under `per_axis` with no travel limit it is the nearest one.
        """
        if self._allows(positions):
            return positions.copy()
        if self.anchor is not None:
            return self._projected_near(positions, self.anchor)
        spaced = self._spaced(positions, order_from=positions)
        return spaced if self._allows(spaced) else self._snap_to_lattice(positions)

    def random_layout(self, antennas: int, rng: np.random.Generator) -> FloatArray:
        """A random feasible layout; uniform over all of them under `per_axis` with no anchor."""
        if self.anchor is not None or self.rule == "per_axis":
            return self.starting_layout(antennas, rng)
        scattered = rng.uniform(size=(antennas, 2)) * self.size
        layout = pushed_apart(scattered, self.size, self.spacing[0], self._allows)
        if self._allows(layout):
            return layout
        if min(self.size) > 0:
            return stirred(self._snap_to_lattice(layout), self.size, self.spacing[0], rng)
        # On a line the two rules are the same.
        along_x, along_y = (self.spacing[0] * (side > 0) for side in self.size)
        return uniform_per_axis(antennas, self.size, (along_x, along_y), rng)

    def starting_layout(self, antennas: int, rng: np.random.Generator) -> FloatArray:
        """A quick random layout to start a search from. In a crowded region it is a lattice."""
        if self.anchor is not None:
            step = min(self.max_travel, max(self.size))
            return self.project(self.anchor + rng.uniform(-step, step, self.anchor.shape))
        if self.rule == "euclidean":
            return self.project(rng.uniform(size=(antennas, 2)) * self.size)
        return uniform_per_axis(antennas, self.size, self.spacing, rng)

    def _allows(self, positions: FloatArray) -> bool:
        return self.violation(positions) is None

    def _spaced(self, positions: FloatArray, order_from: FloatArray) -> FloatArray:
        if self.rule == "euclidean":
            return pushed_apart(positions, self.size, self.spacing[0], self._allows)
        return spaced_per_axis(positions, order_from, self.size, self.spacing)

    def _projected_near(self, positions: FloatArray, anchor: FloatArray) -> FloatArray:
        """Alternate between travel limit and spacing, aiming ever further inside the limit."""
        nearest = within_reach(positions, anchor, self.max_travel)
        # The new order along the axes may be out of reach; the anchor's never is.
        for order_from in (nearest, anchor) if self.rule == "per_axis" else (nearest,):
            layout = nearest
            for margin in _REACH_MARGINS:
                layout = within_reach(layout, anchor, self.max_travel * (1 - margin))
                layout = self._spaced(layout, order_from)
                if self._allows(layout):
                    return layout
        return anchor.copy()

    def _snap_to_lattice(self, positions: FloatArray) -> FloatArray:
        self.check_fits(len(positions))
        return snapped(positions, lattice(self.size, self.spacing[0], len(positions)))
