"""Maximum ratio combining on the fixed array."""

import numpy as np

from ota_strategy.objective.selection import best_selection
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.problem import Problem


class MaximumRatio(PlannerOptions):
    """The planner `mrt`: q is matched to one user, and selection is exact. It has no options."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Try each user's channel as the beamformer, and keep the one with the lowest r."""
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        norms = np.linalg.norm(channels, axis=1)
        candidates = channels[norms > 0] / norms[norms > 0, None]
        best = min(
            candidates,
            key=lambda beamformer: (
                best_selection(np.abs(channels @ beamformer.conj()) ** 2, problem.shares).objective
            ),
            # A user's paths can cancel at every antenna of the fixed array.
            default=np.ones(problem.antennas),
        )
        return problem.plan(best, positions, steps=len(candidates))
