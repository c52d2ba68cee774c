"""The base of `ao` and `pso`, which search for a layout and then solve it in full."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.goals import Goal, Trial, goal_of
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.planners.warm_start import pinned_layout
from ota_strategy.problem import Problem


class Outcome(NamedTuple):
    """The result of `explore`: its best feasible trials, the value by step, and why it ended."""

    finalists: list[Trial]
    trace: list[float]
    stop_reason: str


class LayoutSearch(SearchOptions):
    """A planner that minimises r, or the scheme's error if it states one, over layouts."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Explore layouts, solve the best ones in full, and return the best plan."""
        if self.needs_control_search(problem):
            return self.plan_controls(problem, rng, previous)
        goal, region = goal_of(problem, self, rng), problem.region
        if previous is not None and len(previous.beamformer) != problem.antennas:
            previous = None
        beamformer = previous.beamformer if previous else None
        pinned = pinned_layout(region)
        if region is None or pinned is not None:
            return goal.solved(pinned, beamformer)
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

    def needs_control_search(self, problem: Problem) -> bool:
        """Whether `explore` cannot set all that the problem's hardware has."""
        return bool(problem.controls)

    def plan_controls(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> Plan:
        """Apply the same method to the controls of any hardware."""
        raise ValueError(f"{type(self).__name__} chooses positions, and no other controls")

    def explore(
        self,
        goal: Goal,
        region: Region,
        antennas: int,
        known: Trial | None,
        rng: np.random.Generator,
    ) -> Outcome:
        """Search for good layouts. `known` is the trial of the present layout, if there is one."""
        raise NotImplementedError
