"""The planner `coherent`, which is `joint` for the scheme `coherent`."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from channel_sim.schemes import CoherentPower
from ota_strategy.plan import Plan
from ota_strategy.planners.joint import JointOptions
from ota_strategy.problem import Problem


class Coherent(JointOptions):
    """The planner `coherent`: `joint` for `CoherentPower`, whatever scheme the users then use.

    Parameters
    ----------
    heterogeneity
        delta^2, the share of a user's gradient power by which it differs from the mean gradient.
        That share is at most 1, so the default guards against the worst case, users whose
        gradients have nothing in common. At 0 everyone sends at full power. Values above 1 buy
        more even weights with more noise.
    positions, starts, sweeps, robust, by_update
        As for `joint`.
    """

    heterogeneity: float = Field(default=1.0, ge=0, le=1e12)

    @property
    def transceiver(self) -> CoherentPower:
        """The scheme that the plans are made for."""
        return CoherentPower(self.heterogeneity)

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem` as if its scheme were `transceiver`."""
        return super().plan(replace(problem, scheme=self.transceiver), rng, previous)
