"""Alternating position selection: antennas move on a grid, one at a time."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import arrays_of, has_arrays, of_users, peak_gains
from channel_sim.channels.derived import name_of
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.aps.grid import Grid
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.problem import Problem

# Per effort level: random first layouts, and places tried for each antenna in a sweep.
_LEVELS = {1: (1, 1), 2: (1, 2), 3: (2, 3), 4: (6, 4), 5: (20, 6)}
_MAX_SWEEPS = 30
_MIN_GAIN = 1e-3
# Users within this factor of the weakest gain count when an antenna's place is chosen.
_MARGIN = 1.15


class AlternatingPositions(SearchOptions):
    """The planner `aps`: move one antenna at a time to a better grid point, until no move helps.

    It is a baseline of Zhao et al. (arXiv 2503.00011). A move is judged after a descent of the
    beamformer. Between sweeps, beamformer and selection are solved as in `pdd`.

    Parameters
    ----------
    grid
        The grid's pitch in wavelengths. A grid so full that no antenna can move is subdivided.
    effort
        As for `pdd`. It also sets the number of first layouts, and of places tried for an antenna.
    """

    grid: float = Field(default=0.5, ge=1e-3)

    def refusal(self, problem: Problem) -> str | None:
        """Why this planner has no meaning for the problem, or None."""
        if has_arrays(problem.channel):
            return None
        return (
            "the planner aps only moves antennas on a channel of paths, which a "
            f"{name_of(problem.channel)} is not. Use ao, which also moves one element at a time"
        )

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Alternate from each first layout, and return the best plan."""
        region = problem.region
        if region is None:
            return self.search(problem, rng, previous)
        grid = Grid(region, self.grid).with_room(problem.antennas)
        plans = (
            self._alternate(problem, grid, self.search_at(problem, layout, rng, previous), rng)
            for layout in self._first_layouts(grid, problem.antennas, rng, previous)
        )
        return min(plans, key=lambda plan: plan.objective)

    def _first_layouts(
        self, grid: Grid, antennas: int, rng: np.random.Generator, previous: Plan | None
    ) -> list[FloatArray]:
        region = grid.region
        for layout in (previous.positions if previous else None, region.anchor):
            if layout is not None and len(layout) == antennas:
                snapped = grid.nearest(layout)
                if region.violation(snapped) is None:
                    return [snapped]
        if region.anchor is not None:
            # The travel limit comes first: each antenna joins the grid when a move takes it there.
            return [region.anchor.copy()]
        return [grid.random_layout(antennas, rng) for _ in range(_LEVELS[self.effort][0])]

    def _alternate(
        self, problem: Problem, grid: Grid, plan: Plan, rng: np.random.Generator
    ) -> Plan:
        for _ in range(_MAX_SWEEPS):
            moved = plan
            for antenna in range(problem.antennas):
                for layout, beamformer in self._moves(problem, grid, moved, antenna):
                    trial = self.refine_at(problem, layout, beamformer, rng)
                    if _merit(problem, trial) > _merit(problem, moved) * (1 + _MIN_GAIN):
                        moved = trial
            if moved is plan:
                return plan
            plan = self.search_at(problem, moved.positions, rng, moved)
        return replace(plan, stop_reason="sweep limit")

    def _moves(
        self, problem: Problem, grid: Grid, plan: Plan, antenna: int
    ) -> list[tuple[FloatArray, ComplexArray]]:
        """The free places where `antenna` would best serve the users that fall short without it."""
        channel = of_users(problem.scaled_channel, plan.selected)
        gains, directions = arrays_of(channel)
        assert directions is not None and plan.positions is not None
        channels = channel.at(plan.positions)
        arrivals = channels @ plan.beamformer.conj()
        without = arrivals - channels[:, antenna] * plan.beamformer[antenna].conj()
        deficits = np.maximum(_MARGIN * np.abs(arrivals).min() - np.abs(without), 0)
        pulls = deficits * np.exp(-1j * np.angle(without)) / peak_gains(channel, problem.antennas)

        xs, ys, free = grid.places_for(plan.positions, antenna)
        along_x, along_y = (2j * np.pi * directions.reshape(-1, 2)).T
        paths = (pulls[:, None] * gains).ravel()
        field = (np.exp(np.outer(xs, along_x)) * paths) @ np.exp(np.outer(along_y, ys))
        best = np.argsort(-np.abs(field[free]), kind="stable")[: _LEVELS[self.effort][1]]

        moves = []
        for row, column in np.argwhere(free)[best]:
            layout, beamformer = plan.positions.copy(), plan.beamformer.copy()
            layout[antenna] = xs[row], ys[column]
            beamformer[antenna] = np.exp(1j * np.angle(field[row, column]))
            beamformer[antenna] /= math.sqrt(problem.antennas)
            moves.append((layout, beamformer))
        return moves


def _merit(problem: Problem, plan: Plan) -> float:
    """A score that rises with quality: 1 / r, or without noise the weakest gain."""
    if problem.noise_power > 0:
        return 1 / plan.objective
    return float(problem.gains(plan.beamformer, plan.positions)[plan.selected].min())
