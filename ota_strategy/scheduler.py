"""Keeps a plan up to date as channels change and users come and go."""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes import NoRadio, Scheme, Uplink
from channel_sim.schemes.whole_error import true_metrics
from ota_strategy.aggregation.transmission import preferred_scheme
from ota_strategy.fingerprint import digest
from ota_strategy.plan import Plan
from ota_strategy.planners import Planner, check_suited, solve
from ota_strategy.problem import Problem
from ota_strategy.radio import Radio

log = logging.getLogger("ota_strategy")


@dataclass(frozen=True)
class Schedule:
    """The plan in force, and what it was made for.

    Attributes
    ----------
    plan
        The plan. Its `selected` are indices into `users`.
    users : shape (present users,)
        The users that the plan was made for.
    fingerprint
        The fingerprint of the problem on which the plan's objective was worked out.
    made_in
        The round in which the planner last ran.
    """

    plan: Plan
    users: IntArray
    fingerprint: str
    made_in: int

    @property
    def selected(self) -> IntArray:
        """The selected users, by their numbers in the whole federation."""
        return self.users[self.plan.selected]

    def travel_since(self, before: "Schedule | None") -> float:
        """The furthest that any antenna has moved, in wavelengths."""
        if before is None or before.plan.positions is None or self.plan.positions is None:
            return 0.0
        return float(np.linalg.norm(self.plan.positions - before.plan.positions, axis=1).max())


@dataclass(frozen=True)
class StrategyState:
    """All that one round hands to the next. Store it and put it back to resume.

    Attributes
    ----------
    schedule
        The plan in force. None before the first round.
    velocity : shape (parameters,), or None
        The optimiser's momentum.
    moments
        The optimiser's other arrays, by name.
    """

    schedule: Schedule | None = None
    velocity: FloatArray | None = None
    moments: dict[str, Any] = field(default_factory=dict)

    @property
    def optimizer(self) -> dict[str, Any]:
        """The optimiser's whole state: `moments` and `velocity`."""
        return self.moments | ({} if self.velocity is None else {"velocity": self.velocity})

    def with_optimizer(self, state: dict[str, Any]) -> "StrategyState":
        """A copy in which the optimiser's whole state is `state`."""
        moments = dict(state)
        return replace(self, velocity=moments.pop("velocity", None), moments=moments)


class Scheduler:
    """Asks the planner every `replan_every` rounds (0: once), warm from the last plan.

    An unchanged problem keeps its plan. A change in who is present, or an assignment to `planner`
    or `scheme`, always brings a new one.
    """

    def __init__(
        self,
        radio: Radio,
        planner: Planner,
        seed: int,
        replan_every: int = 1,
        scheme: Scheme | None = None,
    ) -> None:
        self.radio = radio
        self._planner = planner
        self._preferred = preferred_scheme(planner)
        self._chosen = scheme
        self._seed = seed
        self._replan_every = replan_every
        self._has_scheduled = False
        self._last_error: tuple[Scheme, str, dict[str, float]] | None = None
        self._is_reassigned = False

    @property
    def planner(self) -> Planner:
        """The planner that makes new plans."""
        return self._planner

    @planner.setter
    def planner(self, planner: Planner) -> None:
        if planner is not self._planner:
            self._planner, self._preferred = planner, preferred_scheme(planner)
            self._is_reassigned = True

    @property
    def scheme(self) -> Scheme:
        """The scheme that was given, or else the one that the planner prefers."""
        return self._preferred if self._chosen is None else self._chosen

    @scheme.setter
    def scheme(self, scheme: Scheme) -> None:
        self._is_reassigned |= scheme is not self.scheme
        self._chosen = scheme

    # The first release called the scheme this.
    transceiver = scheme

    @property
    def is_ideal(self) -> bool:
        """Whether planner and scheme both do without a radio, so that noise has no part in r."""
        return isinstance(self._preferred, NoRadio) and isinstance(self.scheme, NoRadio)

    def schedule(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        last: Schedule | None,
        class_shares: FloatArray | None = None,
    ) -> Schedule:
        """The schedule of `users` in this round, given the `last` one."""
        previous = last.plan if last else None
        problem = self.problem(round_number, users, samples, previous, class_shares)
        schedule = None if last is None else self._kept(last, round_number, users, problem)
        if schedule is None:
            plan = solve(
                problem, self.planner, previous=previous, seed=self._seed, round_number=round_number
            )
            schedule = Schedule(plan, users, problem.fingerprint, round_number)
        self._has_scheduled, self._is_reassigned = True, False
        return schedule

    def uplinks(
        self,
        round_number: int,
        schedule: Schedule,
        users: IntArray,
        samples: FloatArray,
        counts: FloatArray,
        class_shares: FloatArray | None,
    ) -> list[Uplink]:
        """The links of some `users` of the schedule, with these `samples`, on each subcarrier.

        `counts` and `class_shares` are the samples and classes of all the schedule's users.
        """
        uplinks = self.radio.uplinks(round_number, users, samples, schedule.plan, schedule.users)
        if class_shares is None:
            return uplinks
        own = class_shares[np.searchsorted(schedule.users, users)]
        overall = counts @ class_shares / counts.sum()
        return [replace(each, class_shares=own, overall_class_shares=overall) for each in uplinks]

    def true_metrics(self, uplinks: list[Uplink]) -> dict[str, float]:
        """The scheme's `true_metrics` on these links; none if it cannot send trial signals."""
        arrays = [(each.true, each.estimated, each.matched_gains, each.samples) for each in uplinks]
        key = digest([array for links in arrays for array in links] + [uplinks[0].class_shares])
        scheme, last = self.scheme, self._last_error
        is_known = last is not None and last[0] is scheme and (last[1] == key or not last[2])
        if last is None or not is_known:
            try:
                last = scheme, key, true_metrics(scheme, uplinks)
            # A user's scheme may work only on its model's updates, or fail on these in any way.
            except Exception as error:
                name = type(scheme).__name__
                log.warning("error_true is left out: %s fails on trial signals (%r)", name, error)
                last = scheme, key, {}
        self._last_error = last
        return last[2]

    def with_rows_for_all(self, schedule: Schedule) -> Schedule:
        """The schedule as it is stored: a control such as `user_ports` covers absent users too."""
        controls = self.radio.for_all_users(
            schedule.made_in, schedule.users, schedule.plan.controls
        )
        return replace(schedule, plan=replace(schedule.plan, controls=controls))

    def check(self, users: int) -> None:
        """Raise ValueError if the radio or the planner cannot serve so many users in round 1."""
        problem = self.radio.problem(1, np.arange(users), np.ones(users), layout=None)
        check_suited(self.planner, problem)

    def _kept(
        self, last: Schedule, round_number: int, users: IntArray, problem: Problem
    ) -> Schedule | None:
        """The last schedule, with its r on this round's channel; None if a new plan is due."""
        if not np.array_equal(last.users, users) or (self._is_reassigned and self._has_scheduled):
            return None
        if last.fingerprint == problem.fingerprint:
            # A program that resumes may assign the very scheme that the stored plan was made for.
            if self._is_reassigned and not _is_same_error(problem.verified(last.plan), last.plan):
                return None
            return last
        if 0 < self._replan_every <= round_number - last.made_in:
            return None
        return replace(last, plan=problem.verified(last.plan), fingerprint=problem.fingerprint)

    def problem(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        previous: Plan | None = None,
        class_shares: FloatArray | None = None,
    ) -> Problem:
        """The planning problem of `users` in this round, with the scheme and the travel limit."""
        layout = previous.positions if previous else None
        problem = self.radio.problem(round_number, users, samples, layout)
        if self.is_ideal:
            problem = replace(problem, noise_power=0.0, distortion=0.0)
        return replace(problem, scheme=self.scheme, class_shares=class_shares)


def _is_same_error(first: Plan, second: Plan) -> bool:
    if first.error is None or second.error is None:
        return first.error is second.error
    return math.isclose(first.error, second.error, rel_tol=1e-6)
