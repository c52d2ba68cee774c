"""The reference with no radio, which no other method can beat."""

from typing import ClassVar

import numpy as np

from channel_sim.schemes import NoRadio
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import ON_FIXED_ARRAY, PlannerOptions
from ota_strategy.problem import Problem


class Ideal(PlannerOptions):
    """The planner `ideal`: everyone takes part, and the server gets the exact mean.

    The beamformer and positions only complete the plan: nothing is sent through them.
    """

    transceiver: ClassVar[NoRadio] = NoRadio()
    wideband: ClassVar[bool] = True
    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Select every user."""
        everyone = np.arange(problem.users)
        return problem.plan(np.ones(problem.antennas), problem.fixed_layout(), everyone)
