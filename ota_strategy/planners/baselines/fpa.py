"""Fixed-position antennas."""

from typing import ClassVar

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.problem import Problem


class FixedPositions(PddOptions):
    """The planner `fpa`: the half-wavelength grid, with the search and the options of `pdd`."""

    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose beamformer and users for the fixed array."""
        return self.search_at(problem, problem.fixed_layout(), rng, previous)
