"""Movable antennas at random positions."""

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.problem import Problem


class RandomPositions(PddOptions):
    """A random feasible layout, drawn once and kept; beamformer and selection as in `pdd`."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        if problem.region is None:
            positions = None
        elif previous is None or previous.positions is None:
            positions = problem.region.random_layout(problem.antennas, rng)
        else:
            positions = problem.region.project(previous.positions)
        return self.search_at(problem, positions, rng, previous)
