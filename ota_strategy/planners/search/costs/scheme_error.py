"""The error that a problem's scheme states, as a cost."""

import math
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes import CoherentPower
from channel_sim.schemes.protocol import PlannableScheme, states_its_error
from channel_sim.schemes.whole_error import meant_weights
from ota_strategy.objective.scheme_error import planned_uplink, stated_error
from ota_strategy.planners.search.costs.smooth import SmoothCost
from ota_strategy.problem import Problem


class SchemeError(SmoothCost):
    """The scheme's `expected_error`; for a scheme that has none, that of `coherent`."""

    def __init__(self, problem: Problem, users: IntArray) -> None:
        super().__init__(problem, users)
        scheme = problem.scheme
        self._scheme: PlannableScheme = scheme if states_its_error(scheme) else CoherentPower()
        self._scratch: dict[str, Any] = {}
        # This is sigma. Without noise, the scaled channel takes that to be tiny.
        power = np.ravel(problem.max_power)[0]
        self._deviation = math.sqrt(power) / float(problem.scales[0] * problem.shares[0])

    def error(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        """The error per entry, and its gradient."""
        error, gradients = stated_error(self.problem, self._scheme, *self._told(amplitudes))
        return error, gradients[self.users] * self._deviation

    def weights(self, amplitudes: FloatArray) -> FloatArray:
        """The weight that the scheme means each user to have in the aggregate."""
        uplink = planned_uplink(self.problem, *self._told(amplitudes))
        return meant_weights(self._scheme, uplink)[self.users]

    def described(self, value: float) -> str:
        """The error with its unit."""
        return f"expected error per entry {value:.6g} v^2"

    def _told(self, amplitudes: FloatArray) -> tuple[FloatArray, float, dict[str, Any]]:
        """What the scheme is told: all users' largest gains, the noise power and the scratch."""
        ceilings = np.zeros(self.problem.users)
        ceilings[self.users] = amplitudes * self._deviation
        return ceilings, self._deviation**2, self._scratch
