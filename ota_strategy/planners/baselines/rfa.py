"""Antennas at random positions, and any other controls at random."""

from typing import ClassVar

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions
from ota_strategy.planners.protocol import ON_ONE_LAYOUT
from ota_strategy.planners.warm_start import kept_random_controls, kept_random_layout
from ota_strategy.problem import Problem


class RandomPositions(PddOptions):
    """The planner `rfa`: a random setting, drawn once, with the search and the options of `pdd`."""

    ignored_settings: ClassVar[dict[str, str]] = ON_ONE_LAYOUT

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose beamformer and users for the random setting."""
        layout = kept_random_layout(problem, rng, previous)
        controls = kept_random_controls(problem, rng, previous)
        return self.search_at(problem, layout, rng, previous, controls)
