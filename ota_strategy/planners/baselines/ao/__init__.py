"""Alternating optimisation of the layout and the beamformer."""

import numpy as np
from pydantic import Field

from channel_sim.channels import has_arrays
from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.ao.sweep import swept
from ota_strategy.planners.baselines.goals import Goal, Trial
from ota_strategy.planners.baselines.layout_search import LayoutSearch, Outcome
from ota_strategy.problem import Problem

# Evaluations for the beamformer and selection of the first layout, and of each later one.
_FIRST_WORK, _WORK = 2000, 400
# Penalty parameters: a large one lets antennas go far. The next is tried when one gains too little.
_SOFTNESSES = (2.0, 0.6, 0.2)
_FINALISTS = 2


class AlternatingOptimisation(LayoutSearch):
    """The planner `ao`: solve for beamformer and selection, move each antenna in turn, and repeat.

    It is the usual method of the movable-antenna literature. It minimises r, or the scheme's error.

    Parameters
    ----------
    starts
        Random layouts to start from. A warm start replaces them.
    max_steps, tolerance
        A start ends after this many alternations, or once one gains less than this share.
    sca_steps
        Steps of successive convex approximation for each antenna in an alternation.
    effort
        As for `pdd`, in the full solve of the best layouts.
    """

    starts: int = Field(default=6, ge=1, le=10_000)
    max_steps: int = Field(default=100, ge=1, le=100_000)
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    sca_steps: int = Field(default=3, ge=1, le=1000)

    def explore(
        self,
        goal: Goal,
        region: Region,
        antennas: int,
        known: Trial | None,
        rng: np.random.Generator,
    ) -> Outcome:
        """Alternate from each start, and return the best layouts."""
        starts = [known] if known else []
        while not known and len(starts) < self.starts:
            starts.append(goal.tried(region.random_layout(antennas, rng), None, _FIRST_WORK))
        outcomes = [self._alternate(goal, region, start) for start in starts]
        outcomes.sort(key=lambda outcome: outcome.trace[-1])
        return outcomes[0]._replace(finalists=[o.finalists[0] for o in outcomes[:_FINALISTS]])

    def needs_control_search(self, problem: Problem) -> bool:
        """Whether the channel lacks the paths that successive convex approximation needs."""
        return not has_arrays(problem.channel)

    def plan_controls(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> Plan:
        """Alternate from each start. Each element takes the best of its candidates in turn."""
        from ota_strategy.planners.baselines import on_controls

        goal = on_controls.goal_of(problem, self, rng)
        is_warm = goal.space.carried_over(previous) is not None
        starts = on_controls.first_states(goal, previous, 1 if is_warm else self.starts, rng)
        ends = [
            on_controls.alternated(goal, s, self.max_steps, self.tolerance, rng) for s in starts
        ]
        ends.sort(key=lambda end: end.state.value)
        finalists = [end.state for end in ends[:_FINALISTS]]
        return on_controls.best_plan(goal, finalists, ends[0].trace, ends[0].stop_reason)

    def _alternate(self, goal: Goal, region: Region, trial: Trial) -> Outcome:
        trace, failures, level = [], 0, 0
        for _ in range(self.max_steps):
            cost = trial.cost(_SOFTNESSES[level])
            layout, weights = swept(cost, region, trial.positions, self.sca_steps)
            moved = goal.tried(layout, weights / np.linalg.norm(weights), _WORK)
            if moved.value < (1 - self.tolerance) * trial.value:
                failures = 0
            else:
                failures, level = failures + 1, (level + 1) % len(_SOFTNESSES)
            trial = moved if moved.value < trial.value else trial
            trace.append(trial.value)
            if failures == len(_SOFTNESSES):
                return Outcome([trial], trace, "converged")
        return Outcome([trial], trace, "step limit")
