"""The baseline without user selection."""

from typing import ClassVar

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.problem import Problem


class SelectAll(PddOptions):
    """The planner `select_all`: `pdd`, with its options, made to select all who have a channel."""

    searches_controls: ClassVar[bool] = True

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose the controls and beamformer that serve the weakest user best."""
        return self.search(problem, rng, previous, everyone=True)
