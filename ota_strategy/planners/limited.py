"""The planners that keep the MSE of channel inversion within a limit."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import search_for_r
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.planners.search.effort import EFFORTS
from ota_strategy.planners.warm_start import Placement, held_setting
from ota_strategy.problem import Problem

# The weights of the penalty on powers above their limits, which are tried until one is enough.
_STIFFNESSES = (10.0, 100.0, 1000.0, 10_000.0)
# A search keeps its estimates a little below the limit. A short one then tries for a near miss.
_LEEWAYS = (0.995, 1.005)
_ROUNDING = 1e-9


class LimitOptions(PlannerOptions):
    """The options that `most_users` and `least_power` share. `MostUsers` describes them."""

    mse_limit: float = Field(default=0.01, ge=1e-30, le=1e30)
    positions: Placement = "optimised"
    effort: int = Field(default=3, ge=1, le=5)

    def _reported(self, problem: Problem, plan: Plan, **metrics: float) -> Plan:
        """The plan with its MSE, and with whether that is within the limit."""
        mse = _mse(problem, plan)
        is_met = mse <= self.mse_limit * (1 + _ROUNDING)
        reason = f"the MSE is {mse:.4g}, within mse_limit {self.mse_limit:g}"
        if not is_met:
            reason = f"nothing meets mse_limit {self.mse_limit:g}; the least MSE found is {mse:.4g}"
        metrics |= {"limit_met": float(is_met)}
        plan = replace(plan, objective_trace=(), residual_trace=(), search_trace=())
        return replace(plan, stop_reason=reason, metrics=metrics)


class MostUsers(LimitOptions):
    """The planner `most_users`: select as many samples as a limit on the MSE allows.

    This is the problem of Yang, Jiang, Shi and Ding (arXiv 1812.11750), whose method is `dc`. If
    nothing meets the limit, the plan has the least MSE found, and its metric `limit_met` is 0.

    Parameters
    ----------
    mse_limit
        The most that noise and interference may add to each entry under channel inversion, for
        v_u = 1 and on the estimated channel. On a wide band it is the mean over the subcarriers.
    positions
        As for `joint`.
    effort
        As for `pdd`.
    """

    wideband: ClassVar[bool] = True

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, starting from `previous` if it is given."""
        # These are imported late, so that checking a config's options does not load numba.
        from ota_strategy.planners.search.costs.left_out import LeftOut
        from ota_strategy.planners.search.driver import Search

        held, found = held_setting(problem, self.positions, rng, previous), []
        for leeway in _LEEWAYS:
            cost = partial(LeftOut, mse_limit=self.mse_limit, leeway=leeway)
            previous = Search(cost, EFFORTS[self.effort]).plan(problem, rng, previous, held)
            found.append(self._reported(problem, previous))

        def rank(plan: Plan) -> tuple[float, float]:
            samples = problem.samples[plan.selected].sum() * plan.metrics["limit_met"]
            return -samples, _mse(problem, plan)

        return min(found, key=rank)


class LeastPower(LimitOptions):
    """The planner `least_power`: all users transmit, with the least total power for a given MSE.

    User u needs the power p_u = sigma^2 w_u^2 / (2 mse_limit |z_u|^2). These are the plan's
    `power_limits`, and their sum in watts is its metric `total_power`. If no plan keeps every p_u
    within P, the plan has the least MSE found, and its metric `limit_met` is 0.

    Parameters
    ----------
    mse_limit, positions, effort
        As for `most_users`.
    """

    def refusal(self, problem: Problem) -> str | None:
        """Why this planner has no meaning for the problem, or None."""
        if problem.noise_power > 0:
            return None
        return "the planner least_power needs noise, without which any power would do"

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, starting from `previous` if it is given."""
        from ota_strategy.planners.search.costs.total_power import TotalPower
        from ota_strategy.planners.search.driver import Search

        held = held_setting(problem, self.positions, rng, previous)

        def cheapest(stiffness: float, start: Plan | None) -> Plan:
            cost = partial(TotalPower, mse_limit=self.mse_limit, stiffness=stiffness)
            plan = Search(cost, EFFORTS[self.effort]).plan(problem, rng, start, held)
            return self._at_least_power(problem, plan)

        plans = [cheapest(0.0, previous)]
        if not plans[0].metrics["limit_met"]:
            fairest = search_for_r(self.effort, everyone=True).plan(problem, rng, previous, held)
            plans.append(self._at_least_power(problem, fairest))
            if not plans[-1].metrics["limit_met"]:
                return min(plans, key=lambda plan: plan.objective)
            for start in (plans[-1], None):
                for stiffness in _STIFFNESSES:
                    plans.append(start := cheapest(stiffness, start))
                    if start.metrics["limit_met"]:
                        break
        allowed = [plan for plan in plans if plan.metrics["limit_met"]]
        return min(allowed, key=lambda plan: plan.metrics["total_power"])

    def _at_least_power(self, problem: Problem, plan: Plan) -> Plan:
        """The plan with the powers that give the limit, or else the least MSE that it can."""
        (errors,) = _errors_by_user(problem, plan)
        powers = np.broadcast_to(problem.max_power, problem.users)[plan.selected]
        if errors.max() < np.inf:
            powers = powers * errors / max(self.mse_limit, errors.max())
        plan = problem.verified(replace(plan, power_limits=powers))
        return self._reported(problem, plan, total_power=float(powers.sum()))


def _mse(problem: Problem, plan: Plan) -> float:
    return float(_errors_by_user(problem, plan).max(axis=1).mean())


def _errors_by_user(problem: Problem, plan: Plan) -> FloatArray:
    """The MSE (subcarriers, selected users) if each were the weakest, and sent at full power."""
    if problem.noise_power == 0:
        return np.zeros((1, len(plan.selected)))
    arrivals = problem.arrivals(plan.beamformers, plan.positions, plan.controls)
    gains = problem.gains_and_strays(arrivals)[0][:, plan.selected]
    with np.errstate(divide="ignore"):
        return np.asarray(0.5 / (gains * problem.shares[plan.selected].sum() ** 2))
