"""The users' total power at a given MSE, as a cost."""

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from ota_strategy.planners.search.costs.smooth import SmoothCost
from ota_strategy.problem import Problem

# The penalty begins this far below a user's limit, so that a slight excess still keeps to it.
_MARGIN = 0.003
_LEAST_AMPLITUDE = 1e-30


class TotalPower(SmoothCost):
    """The sum of the powers p_u, over that of the users' limits P_u.

    The squares of p_u / P_u - 1, for the users who exceed their limit, count `stiffness` times.
    """

    def __init__(
        self, problem: Problem, users: IntArray, mse_limit: float, stiffness: float
    ) -> None:
        super().__init__(problem, users)
        limits = np.broadcast_to(problem.max_power, problem.users)[users]
        self._worths, self._stiffness = limits / limits.sum(), stiffness / len(users)
        self._needs = np.square(self.shares / self.shares.sum()) / (2 * mse_limit)

    def error(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        """The cost and its gradient."""
        amplitudes = np.maximum(amplitudes, _LEAST_AMPLITUDE)
        loads = self._needs / amplitudes**2
        excess = np.maximum(loads - 1 + _MARGIN, 0)
        by_load = self._worths + 2 * self._stiffness * excess
        cost = self._worths @ loads + self._stiffness * (excess @ excess)
        return float(cost), -2 * by_load * loads / amplitudes
