"""No user selection."""

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.problem import Problem


class SelectAll(PddOptions):
    """Everyone with a channel takes part; positions and beamformer lift the weakest user."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        return self.search(problem, rng, previous, everyone=True)
