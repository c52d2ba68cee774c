"""Planning under an energy budget, by Lyapunov's drift plus penalty."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.state import rows_for
from ota_strategy.plan import Plan
from ota_strategy.planners import as_planned
from ota_strategy.planners.protocol import Planner, PlannerOptions, PlannerTraits
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.problem import Problem

# The arrival levels tried between the lowest and the highest that may pay.
_LEVELS = 120


@PlannerTraits.forwarded
class Budgeted(PlannerOptions):
    """The planner `budgeted`: another planner, under prices for each user's energy.

    Energy is counted in even shares, budget / rounds. User u has a queue, which follows
    Q_u <- max(0, Q_u + e_u - 1) for its energy e_u in each round. The inner planner sets controls
    and beamformer, for power limits that fall as the queues grow. Users and powers then minimise

        V r + sum_u (Q_u e_u + e_u^2 / 2).

    The last term is the part of the drift that the usual bound drops. Without it, energy is free
    while a queue is empty, and a small budget is gone after one round.

    Parameters
    ----------
    inner, inner_options
        The planner that it wraps, as a name or an object, and its options.
    weight
        V, as a multiple of the users selected over r in the first round, under even shares.
    rule
        `drift` is the above. `even` limits each user to its even share in every round.
    """

    inner: Any = "pdd"
    inner_options: dict[str, Any] | None = None
    weight: float = Field(default=10.0, gt=0, le=1e9)
    rule: Literal["drift", "even"] = "drift"
    every_round: ClassVar[bool] = True
    needs_rounds: ClassVar[bool] = True
    energy_aware: ClassVar[bool] = True
    # Energy is priced on the problem as it is. Only the planner inside may get `by_update()`.
    by_update: ClassVar[bool] = False

    @model_validator(mode="after")
    def _with_inner_built(self) -> Self:
        self.wrapped  # noqa: B018  It refuses a bad planner.
        return self

    @cached_property
    def wrapped(self) -> Planner:
        """The planner inside."""
        if not isinstance(self.inner, str) and self.inner_options:
            raise ValueError("inner_options go with an inner planner that is given by name")
        made: Planner = (
            PLANNERS.make(self.inner, self.inner_options or {})
            if isinstance(self.inner, str)
            else PLANNERS.resolve(self.inner)
        )
        return made

    @property
    def even_shares(self) -> bool:
        """Whether no transmission may cost a user more than its share, however long it takes."""
        return self.rule == "even" or PlannerTraits(self.wrapped).even_shares

    def refusal(self, problem: Problem) -> str | None:
        """Why this planner, or the one inside, has no meaning for the problem; or None."""
        if problem.energy_budget is None:
            return "the planner budgeted needs a run with channel.energy_budget"
        if problem.rounds is None:
            return "the planner budgeted must know the rounds: give OtaStrategy(rounds=...)"
        return PlannerTraits(self.wrapped).refusal(problem)

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Plan under this round's prices. If nothing is trained, energy is free."""
        if problem.channel_uses is None or problem.energy_budget is None or problem.rounds is None:
            return self._inner_plan(problem, problem.max_power, rng, previous)
        share = problem.energy_budget / problem.rounds
        even = share / problem.channel_uses
        if self.rule == "even":
            plan = self._inner_plan(problem, even, rng, previous)
            return _limited(problem, plan, plan.selected, np.full(len(plan.selected), even))
        queues = _queues(problem, share)
        if "worth" not in problem.state:
            first = self._inner_plan(replace(problem, state={}), even, rng, previous)
            is_usable = 0 < first.objective < math.inf
            problem.state["worth"] = len(first.selected) / first.objective if is_usable else 1.0
        # At this energy, a typical user's price of spending more is what that is worth.
        energies = 2 * self.weight / (queues + np.sqrt(queues**2 + 4 * self.weight))
        plan = self._inner_plan(problem, even * energies, rng, previous)
        gains, _ = problem.gains_and_strays(
            problem.arrivals(plan.beamformers, plan.positions, plan.controls, plan.robust)
        )
        full = np.broadcast_to(problem.max_power / even, problem.users)
        worth = self.weight * problem.state["worth"]
        users, powers = cheapest(gains, full, queues, problem.shares, worth)
        return _limited(problem, plan, users, even * powers) if len(users) else plan

    def _inner_plan(
        self,
        problem: Problem,
        limits: float | FloatArray,
        rng: np.random.Generator,
        previous: Plan | None,
    ) -> Plan:
        state = problem.state.setdefault("inner", {})
        inner = replace(problem, max_power=np.minimum(limits, problem.max_power), state=state)
        return inner.verified(self.wrapped.plan(as_planned(self.wrapped, inner), rng, previous))


def _queues(problem: Problem, share: float) -> FloatArray:
    """The present users' queues, after what they have spent since they were last planned for."""
    users, state = problem.user_ids, problem.state
    queues, spent, seen = (rows_for(state, key, users) for key in ("queues", "spent", "seen"))
    # Whatever a user has spent since then, it spent in that round.
    passed = np.maximum(problem.round - np.maximum(seen[users], 1), 0)
    queues[users] = np.maximum(
        queues[users] + (problem.energy_spent - spent[users]) / share - passed, 0
    )
    spent[users], seen[users] = problem.energy_spent, problem.round
    return queues[users]


def cheapest(
    gains: FloatArray, full: FloatArray, queues: FloatArray, shares: FloatArray, weight: float
) -> tuple[IntArray, FloatArray]:
    """The users, and their energies, with the least drift plus penalty under channel inversion.

    For each level at which they may arrive, the users who can reach it are ranked by their price
    for each sample, and the best prefix is taken.

    Parameters
    ----------
    gains : shape (subcarriers, users)
        The scaled power gains at full power. A user counts with their harmonic mean.
    full : shape (users,)
        Each user's energy at full power.
    weight
        V.
    """
    with np.errstate(divide="ignore"):
        reach = 1 / (1 / gains).mean(axis=0)
    if not len(heard := np.flatnonzero(reach)):
        return heard, np.zeros(0)
    reach, costs = reach[heard], full[heard] / reach[heard]
    # Below this level nobody's price outweighs the noise.
    lowest = min(reach.min(), min(weight, 1) / (costs * (queues[heard] + 1)).sum()) / 10
    levels = np.union1d(
        np.geomspace(lowest, reach.max(), _LEVELS),
        np.quantile(reach, np.linspace(0, 1, _LEVELS), method="lower"),
    )
    energies = levels[:, None] * costs
    prices = np.where(levels[:, None] <= reach, energies * (queues[heard] + energies / 2), np.inf)
    order = np.argsort(prices / shares[heard], axis=1, kind="stable")
    chosen, paid = (
        shares[heard][order].cumsum(axis=1),
        np.take_along_axis(prices, order, 1).cumsum(axis=1),
    )
    values = weight * (4 * (1 - chosen) ** 2 + 1 / (chosen**2 * levels[:, None])) + paid
    level, last = np.unravel_index(values.argmin(), values.shape)
    users = order[level, : last + 1]
    return heard[users], energies[level, users]


def _limited(problem: Problem, plan: Plan, users: IntArray, limits: FloatArray) -> Plan:
    return problem.verified(replace(plan, selected=users, power_limits=limits))
