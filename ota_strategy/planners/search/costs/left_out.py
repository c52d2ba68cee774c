"""The share of the samples that is left out under a limit on the MSE, as a cost."""

import math
from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals
from ota_strategy.planners.kernels.arrays import SHARE_WORTH
from ota_strategy.planners.kernels.moves import ADD, DROP
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.costs.protocol import Aim
from ota_strategy.planners.search.recipes import Recipe
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.problem import Problem

# A limit is a wall that few moves get round, so its search has this times the heat of r's. A short
# search, such as that of a fixed array, is made as long as this in all and for each user.
_HEAT, _LEAST_WORK, _WORK_PER_USER = 4.0, 10_000, 430
_MOST_USERS, _MOST_STARTS = 100, 3.0


class LeftOut(Objective):
    """The kernels' `total_cost` under a limit. r's noise term is twice the MSE of inversion.

    The kernels only estimate the noise, and keep that within `leeway` times the limit.
    """

    def __init__(self, problem: Problem, users: IntArray, mse_limit: float, leeway: float) -> None:
        super().__init__(replace(problem, distortion=0.0), users)
        self._limit, self._leeway = 2 * mse_limit, leeway

    def suited(self, recipe: Recipe) -> Recipe:
        """The recipe with more exchanges of users, since a smaller selection is seldom accepted."""
        menu, heat = (*recipe.menu, *[ADD | DROP] * 3), _HEAT * recipe.heat
        work = max(recipe.work, _LEAST_WORK, _WORK_PER_USER * min(len(self._shares), _MOST_USERS))
        starts = recipe.starts * min((work / recipe.work) ** 2, _MOST_STARTS)
        return super().suited(recipe._replace(menu=menu, heat=heat, work=work, starts=starts))

    def at(
        self,
        setting: Setting,
        beamformers: ComplexArray,
        arrivals: Arrivals,
        selected: Value | None = None,
        keeps: bool = False,
    ) -> State:
        """The state with the most samples within the limit, or else with the least MSE."""
        state = super().at(setting, beamformers, arrivals, selected, keeps)
        if not self.selects:
            return state
        share = self._shares @ state.selected
        with np.errstate(divide="ignore"):
            noise = (np.abs(arrivals.means[:, state.selected]).min(axis=1) ** -2).mean()
        load = float(noise / (share**2 * self._limit))
        return replace(state, value=load if load > 1 else load * math.exp(-SHARE_WORTH * share))

    def _best(self, gains: FloatArray, residuals: FloatArray, start: Value | None) -> Value:
        if not self.selects:
            return super()._best(gains, residuals, start)
        with np.errstate(divide="ignore"):
            costs = 1 / gains
        # On a wide band, no order is sure to hold the best selection as a prefix.
        keys = [costs.mean(axis=0), costs.max(axis=0)]
        keys += [] if start is None else [np.where(start, 0, keys[0])]
        orders = np.argsort(keys, axis=1, kind="stable")
        shares = self._shares[orders].cumsum(axis=1)
        noises = np.maximum.accumulate(costs[:, orders], axis=2).mean(axis=0)
        is_within = noises <= self._limit * shares**2
        values = np.where(is_within, -shares, noises / shares**2)
        best, last = np.unravel_index(values.argmin(), values.shape)
        return np.isin(np.arange(len(self._shares)), orders[best, : last + 1])

    def guessed(self, shares: FloatArray, gains: FloatArray) -> FloatArray:
        """A rough cost, which is least for selections that are near the limit."""
        loads = 1 / (shares**2 * gains * self._limit)
        return np.asarray(np.sqrt(np.maximum(loads, 1 / loads)) / shares)

    def aim(self, state: State, norms: FloatArray) -> Aim:
        """The targets of r, under the limit."""
        aim = super().aim(state, norms)
        limit = self._limit * self._leeway * self.selects
        return aim._replace(targets=aim.targets._replace(limit=limit))
