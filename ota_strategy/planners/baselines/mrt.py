"""Maximum ratio combining on the fixed array."""

from typing import ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray
from ota_strategy.objective.selection import best_selection
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import ON_FIXED_ARRAY, PlannerOptions
from ota_strategy.problem import Problem


class MaximumRatio(PlannerOptions):
    """The planner `mrt`: q is matched to one user, and selection is exact. It has no options."""

    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Try each user's channel as the beamformer, and keep the one with the lowest r."""
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        norms = np.linalg.norm(channels, axis=1)
        candidates = channels[norms > 0] / norms[norms > 0, None]

        def objective(beamformer: ComplexArray) -> float:
            gains = np.abs(channels @ beamformer.conj()) ** 2
            return best_selection(gains, problem.shares).objective

        # There is no candidate if every user's paths cancel on the fixed array.
        best = min(candidates, key=objective, default=np.ones(problem.antennas))
        return problem.plan(best, positions, steps=len(candidates))
