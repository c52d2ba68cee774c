"""The points of a square grid on which antennas may stand, for `aps`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.geometry import SLACK, Region

# On a large grid, only this many lines to either side of an antenna are tried.
_WINDOW = 50
# A full grid is divided by the first of these that gives the antennas room.
_SUBDIVISIONS = (8, 32)
_CROWDED_SWEEPS = 10


@dataclass(frozen=True)
class Grid:
    """The multiples of `pitch` wavelengths inside `region`."""

    region: Region
    pitch: float

    def with_room(self, antennas: int) -> "Grid":
        """This grid, or a finer one if no antenna could move on this one."""
        region = replace(self.region, anchor=None)
        for parts in (1, *_SUBDIVISIONS):
            grid = Grid(region, self.pitch / parts)
            layout = grid._packed(antennas, np.random.default_rng(0))
            if layout is None or any(grid.places_for(layout, a)[2].any() for a in range(antennas)):
                return replace(self, pitch=grid.pitch)
        return self

    def nearest(self, layout: FloatArray) -> FloatArray:
        """The layout with each antenna at its nearest grid point, even if two are too close."""
        steps = np.floor(layout / self.pitch + 0.5)
        return np.asarray(np.clip(steps, 0, self._last_lines()) * self.pitch)

    def places_for(
        self, layout: FloatArray, antenna: int
    ) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
        """The grid's lines along x and y, and a mask of the points `antenna` may move to."""
        region, centre = self.region, np.rint(layout[antenna] / self.pitch)
        low = np.maximum(centre - _WINDOW, 0)
        high = np.minimum(centre + _WINDOW, self._last_lines())
        xs, ys = (np.arange(low[axis], high[axis] + 1) * self.pitch for axis in range(2))

        def distances(place: FloatArray) -> FloatArray:
            return np.asarray(np.hypot((xs - place[0])[:, None], ys - place[1]))

        others = np.delete(layout, antenna, axis=0)
        free = distances(layout[antenna]) > SLACK
        gap_x, gap_y = np.subtract(region.spacing, SLACK / 2)
        if region.rule == "per_axis":
            free &= (np.abs(xs[:, None] - others[:, 0]) >= gap_x).all(axis=1)[:, None]
            free &= (np.abs(ys[:, None] - others[:, 1]) >= gap_y).all(axis=1)
        else:
            for other in others:
                free &= distances(other) >= gap_x
        if region.anchor is not None:
            free &= distances(region.anchor[antenna]) <= region.max_travel + SLACK / 2
        return xs, ys, free

    def random_layout(self, antennas: int, rng: np.random.Generator) -> FloatArray:
        """A random feasible layout. Raises ValueError if the grid is too coarse to find one."""
        layout = self._packed(antennas, rng)
        if layout is None:
            raise ValueError(
                f"planner aps: found no layout of {antennas} antennas on a grid of {self.pitch:g} "
                "wavelengths in this region; choose a grid that divides the spacing, or a finer one"
            )
        if not self._scatter(layout, rng):
            for _ in range(_CROWDED_SWEEPS):
                self._scatter(layout, rng)
        return layout

    def _scatter(self, layout: FloatArray, rng: np.random.Generator) -> bool:
        """Move each antenna to a random free point. Returns whether all had one."""
        moved = 0
        for antenna in range(len(layout)):
            xs, ys, free = self.places_for(layout, antenna)
            if free.any():
                row, column = rng.choice(np.argwhere(free))
                layout[antenna], moved = (xs[row], ys[column]), moved + 1
        return moved == len(layout)

    def _packed(self, antennas: int, rng: np.random.Generator) -> FloatArray | None:
        """Some feasible layout, or None."""
        strides = np.ceil((np.array(self.region.spacing) - SLACK / 2) / self.pitch)
        last = self._last_lines()
        if self.region.rule == "per_axis":
            offsets = np.arange(antennas)[:, None] * strides
            if (offsets[-1] > last).any():
                return None
            spare = np.floor(rng.random((antennas, 2)) * (last - offsets[-1] + 1))
            return np.asarray(rng.permuted(np.sort(spare, axis=0) + offsets, axis=0) * self.pitch)
        if strides[0] == 0:
            return np.zeros((antennas, 2))
        rows, columns = (last // strides[0] + 1).astype(int)
        if rows * columns >= antennas:
            chosen = np.divmod(rng.choice(rows * columns, antennas, replace=False), columns)
            return np.asarray(np.column_stack(chosen) * strides[0] * self.pitch)
        return self._greedily_packed(antennas)

    def _greedily_packed(self, antennas: int) -> FloatArray | None:
        """Take the first free point again and again, which staggers the rows where that helps."""
        points = np.argwhere(np.ones(self._last_lines().astype(int) + 1)) * self.pitch
        layout = np.zeros((antennas, 2))
        for antenna in range(antennas):
            if len(points) == 0:
                return None
            layout[antenna] = points[0]
            apart = np.linalg.norm(points - points[0], axis=1)
            points = points[apart >= self.region.spacing[0] - SLACK / 2]
        return layout

    def _last_lines(self) -> FloatArray:
        return np.asarray(np.floor((np.array(self.region.size) + SLACK / 2) / self.pitch))
