"""Fixed-position antennas."""

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.problem import Problem


class FixedPositions(PddOptions):
    """The half-wavelength grid, with beamformer and selection as in `pdd`."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        return self.search_at(problem, problem.fixed_layout(), rng, previous)
