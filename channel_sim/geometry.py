"""Where antennas may stand. All lengths are in wavelengths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.limits import MAX_REGION_WAVELENGTHS

SpacingRule = Literal["per_axis", "euclidean"]

SLACK = 1e-10
_PUSH_STEPS = 100
_STIRRING_SWEEPS = 30
_REACH_MARGINS = (0.0, *np.geomspace(1e-4, 0.9, 20))


def fixed_array(antennas: int) -> FloatArray:
    """The squarest full half-wavelength grid, shape (antennas, 2); a line for a prime count.

    `Region.fixed_layout` is the reference for a given region.
    """
    rows = max(rows for rows in range(1, math.isqrt(antennas) + 1) if antennas % rows == 0)
    row, column = np.divmod(np.arange(antennas), antennas // rows)
    return np.asarray(np.column_stack([column, row]) / 2)


@dataclass(frozen=True, eq=False)
class Region:
    """The set of allowed layouts: a rectangle, a spacing rule and, optionally, a travel limit.

    Attributes
    ----------
    size : (X, Y)
        Antennas stay inside [0, X] x [0, Y].
    spacing : (v_x, v_y)
        `per_axis` keeps every pair apart on both axes; `euclidean` keeps it v_x apart.
    anchor : shape (antennas, 2), optional
        A feasible layout where the antennas stand now.
    max_travel
        How far each antenna may move from its place in `anchor`.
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
        """The reference for fixed-position baselines, which stands outside the spacing rules.

        A half-wavelength line in a line, or in a strip too narrow for two rows; else `fixed_array`.
        """
        narrow, long = sorted(self.size)
        if not (narrow == 0 < long or narrow < 0.5 <= long):
            return fixed_array(antennas)
        return np.asarray(np.outer(np.arange(antennas) / 2, np.equal(self.size, long)))

    def is_fixed(self, positions: FloatArray) -> bool:
        """Whether `positions` is a fixed array, and no antenna has had to travel to it."""
        # Stored plans, and planners that call `fixed_array`, have the grid even on a line.
        arrays = self.fixed_layout(len(positions)), fixed_array(len(positions))
        return all(
            layout is None or any(np.array_equal(layout, array) for array in arrays)
            for layout in (positions, self.anchor)
        )

    def check_fits(self, antennas: int) -> None:
        """Raise ValueError if the region is too small for this many antennas."""
        if self.rule == "per_axis":
            needed = [(antennas - 1) * gap for gap in self.spacing]
            if all(need <= side + SLACK for need, side in zip(needed, self.size, strict=True)):
                return
            reason = f"per_axis spacing needs at least {needed[0]:g} x {needed[1]:g}"
        else:
            places = len(self._lattice(antennas))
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
        gaps = np.abs(positions[:, None] - positions)
        if self.rule == "per_axis":
            close = (gaps < np.subtract(self.spacing, SLACK)).any(axis=2)
        else:
            close = np.linalg.norm(gaps, axis=2) < self.spacing[0] - SLACK
        return np.asarray(close & ~np.eye(len(positions), dtype=bool))

    def confined(self, positions: FloatArray) -> FloatArray:
        """Each antenna inside the rectangle and the travel limit, whatever the spacing."""
        inside = np.clip(positions, 0, self.size)
        return inside if self.anchor is None else _reined_in(inside, self.anchor, self.max_travel)

    def project(self, positions: FloatArray) -> FloatArray:
        """A feasible layout near `positions` (antennas, 2).

        Under `per_axis` with no travel limit it is the nearest one.
        """
        if self.violation(positions) is None:
            return positions.copy()
        if self.anchor is not None:
            return self._within_reach(positions, self.anchor)
        spaced = self._spaced(positions, order_from=positions)
        return spaced if self.violation(spaced) is None else self._snap_to_lattice(positions)

    def random_layout(self, antennas: int, rng: np.random.Generator) -> FloatArray:
        """A random feasible layout; uniform over all of them under `per_axis` with no anchor."""
        if self.anchor is not None or self.rule == "per_axis":
            return self.starting_layout(antennas, rng)
        layout = self._pushed_apart(rng.uniform(size=(antennas, 2)) * self.size)
        if self.violation(layout) is None:
            return layout
        if min(self.size) > 0:
            return self._stirred(self._snap_to_lattice(layout), rng)
        gaps = tuple(self.spacing[0] * (side > 0) for side in self.size)
        return Region(self.size, (gaps[0], gaps[1])).random_layout(antennas, rng)

    def starting_layout(self, antennas: int, rng: np.random.Generator) -> FloatArray:
        """As `random_layout`, but in a crowded region a lattice, which will do for a search."""
        if self.anchor is not None:
            step = min(self.max_travel, max(self.size))
            return self.project(self.anchor + rng.uniform(-step, step, self.anchor.shape))
        if self.rule == "euclidean":
            return self.project(rng.uniform(size=(antennas, 2)) * self.size)
        offsets = np.arange(antennas)[:, None] * np.array(self.spacing)
        free = np.maximum(self.size - offsets[-1], 0)
        ordered = np.sort(rng.uniform(size=(antennas, 2)) * free, axis=0) + offsets
        return np.asarray(rng.permuted(ordered, axis=0))

    def _spaced(self, positions: FloatArray, order_from: FloatArray) -> FloatArray:
        if self.rule == "euclidean":
            return self._pushed_apart(positions)
        orders = np.argsort(order_from, axis=0, kind="stable")
        return np.column_stack(
            [
                _project_axis(positions[:, axis], orders[:, axis], self.size[axis], gap)
                for axis, gap in enumerate(self.spacing)
            ]
        )

    def _pushed_apart(self, positions: FloatArray) -> FloatArray:
        # Coincident antennas have no direction to part in, so each has one of its own.
        angles = np.arange(len(positions)) * 2.399963
        nudges = 1e-9 * np.column_stack([np.cos(angles), np.sin(angles)])
        layout = np.clip(positions, 0, self.size)
        for _ in range(_PUSH_STEPS):
            if self.violation(layout) is None:
                break
            offsets = (layout + nudges)[:, None] - (layout + nudges)
            distances = np.linalg.norm(offsets, axis=2)
            np.fill_diagonal(distances, np.inf)
            # Aiming a little past the limit ends the pushing in finitely many steps.
            overlap = np.maximum(self.spacing[0] * 1.001 - distances, 0)
            pushes = (offsets * (overlap / (2 * distances + 1e-300))[..., None]).sum(axis=1)
            layout = np.clip(layout + pushes, 0, self.size)
        return layout

    def _stirred(self, lattice: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A Gibbs sampler of all `euclidean` layouts: each antenna slides to a uniform place."""
        # Stretching over the region shares the spare room out at once.
        layout = lattice * np.maximum(self.size / np.maximum(lattice.max(axis=0), SLACK), 1)
        for _ in range(_STIRRING_SWEEPS):
            for antenna, axis in np.ndindex(layout.shape):
                offsets = np.delete(layout, antenna, axis=0) - layout[antenna]
                overlaps = self.spacing[0] ** 2 - offsets[:, 1 - axis] ** 2
                along, kept = offsets[overlaps > SLACK**2, axis], overlaps[overlaps > SLACK**2]
                free, place = np.abs(along) - np.sqrt(kept), layout[antenna, axis]
                back = free[along < 0].min(initial=place)
                ahead = free[along >= 0].min(initial=self.size[axis] - place)
                layout[antenna, axis] += rng.uniform(-max(back, 0), max(ahead, 0))
        return np.asarray(layout)

    def _within_reach(self, positions: FloatArray, anchor: FloatArray) -> FloatArray:
        """Alternate between travel limit and spacing, aiming ever further inside the limit."""
        nearest = _reined_in(positions, anchor, self.max_travel)
        # The new order along the axes may be out of reach; the anchor's never is.
        for order_from in (nearest, anchor) if self.rule == "per_axis" else (nearest,):
            layout = nearest
            for margin in _REACH_MARGINS:
                layout = _reined_in(layout, anchor, self.max_travel * (1 - margin))
                layout = self._spaced(layout, order_from)
                if self.violation(layout) is None:
                    return layout
        return anchor.copy()

    def _snap_to_lattice(self, positions: FloatArray) -> FloatArray:
        from scipy.optimize import linear_sum_assignment

        self.check_fits(len(positions))
        places = self._lattice(len(positions))
        cost = ((positions[:, None] - places) ** 2).sum(axis=2)
        return np.asarray(places[linear_sum_assignment(cost)[1]])

    def _lattice(self, antennas: int) -> FloatArray:
        """The fullest square or hexagonal packing, coarsened where it is needlessly fine."""
        gap = max(self.spacing[0], max(self.size) / (2 * antennas))
        if gap == 0:
            return np.zeros((antennas, 2))
        width, height = self.size
        packings = [
            _rows(width, height, gap, gap, shift=0),
            _rows(width, height, gap, gap * math.sqrt(3) / 2, shift=gap / 2),
            _rows(height, width, gap, gap * math.sqrt(3) / 2, shift=gap / 2)[:, ::-1],
        ]
        return max(packings, key=len)


def _reined_in(positions: FloatArray, anchor: FloatArray, reach: float) -> FloatArray:
    travel = np.linalg.norm(positions - anchor, axis=1, keepdims=True)
    shrink = np.divide(reach, travel, out=np.ones_like(travel), where=travel > reach)
    return np.asarray(anchor + (positions - anchor) * shrink)


def _rows(width: float, height: float, gap: float, pitch: float, shift: float) -> FloatArray:
    x, y = np.meshgrid(np.arange(0, width + SLACK, gap), np.arange(0, height + SLACK, pitch))
    x[1::2] += shift
    return np.asarray(np.column_stack([x.ravel(), y.ravel()])[x.ravel() <= width + SLACK])


def _project_axis(values: FloatArray, order: IntArray, length: float, gap: float) -> FloatArray:
    """Exact projection on one axis for a given order: isotonic regression on x_i - i v."""
    # Late, because scipy.optimize takes longer to import than most plans take to solve.
    from scipy.optimize import isotonic_regression

    offsets = np.arange(len(values)) * gap
    pooled = isotonic_regression(values[order] - offsets).x
    projected = np.empty(len(values))
    projected[order] = np.clip(pooled, 0, max(length - offsets[-1], 0)) + offsets
    return projected
