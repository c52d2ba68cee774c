"""The base of `ao` and `pso`, which search for a layout and then solve it in full."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.problem import Problem

if TYPE_CHECKING:
    from ota_strategy.planners.search.goals import Goal, Trial


class Outcome(NamedTuple):
    """Feasible `finalists`, the best value after each step, and why the steps ended."""

    finalists: "list[Trial]"
    trace: list[float]
    stop_reason: str


class LayoutSearch(SearchOptions):
    """Minimises r, or the scheme's error if it states one. `effort` is that of the full solve."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        # Late, so that checking options does not load numba.
        from ota_strategy.planners.search.goals import goal_of

        goal, region = goal_of(problem, self, rng), problem.region
        if previous is not None and len(previous.beamformer) != problem.antennas:
            previous = None
        beamformer = previous.beamformer if previous else None
        if region is None:
            return goal.solved(None, beamformer)
        if region.anchor is not None and region.max_travel == 0:
            return goal.solved(region.anchor.copy(), beamformer)
        layout = region.anchor
        if previous is not None and previous.positions is not None:
            layout = previous.positions
        known = None if layout is None else goal.tried(region.project(layout), beamformer, 0)
        outcome = self.explore(goal, region, problem.antennas, known, rng)
        if not np.isfinite(outcome.trace[-1]):
            layout = outcome.finalists[0].positions
            return problem.plan(np.ones(problem.antennas), layout, stop_reason="no channel")
        plans = [goal.solved(trial.positions, trial.beamformer) for trial in outcome.finalists]
        if known is not None:
            plans.append(goal.solved(known.positions, beamformer))
        return replace(
            min(plans, key=goal.value),
            steps=len(outcome.trace),
            stop_reason=outcome.stop_reason,
            objective_trace=tuple(outcome.trace) if problem.noise_power > 0 else (),
            residual_trace=(),
            search_trace=(),
        )

    def explore(
        self,
        goal: "Goal",
        region: Region,
        antennas: int,
        known: "Trial | None",
        rng: np.random.Generator,
    ) -> Outcome:
        """`known` is where the antennas stand now, if they stand anywhere."""
        raise NotImplementedError
