"""Movable antennas at random positions."""

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.planners.warm_start import kept_random_layout
from ota_strategy.problem import Problem


class RandomPositions(PddOptions):
    """The planner `rfa`: a random layout, drawn once, with the search and the options of `pdd`."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose beamformer and users for the random layout."""
        return self.search_at(problem, kept_random_layout(problem, rng, previous), rng, previous)
