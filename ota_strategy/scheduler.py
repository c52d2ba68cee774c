"""Keeps a plan up to date as channels change and users come and go."""

import copy
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.copies import with_arrays
from channel_sim.interference import DataUsers
from channel_sim.schemes import ChannelInversion, NoRadio, Scheme, SignVote, Uplink
from channel_sim.schemes.protocol import SchemeTraits, planned_for, still_holds
from channel_sim.state import copied, storable
from channel_sim.trial_streams import TrialSeed
from ota_strategy.aggregation.transmission import preferred_scheme, scheme_name
from ota_strategy.memory.ledger import Ledger, capped
from ota_strategy.memory.state import Schedule, StrategyState
from ota_strategy.plan import InfeasiblePlanError, Plan, checked_layout
from ota_strategy.planners import Planner, as_planned, check_suited, solve
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.problem import Problem
from ota_strategy.radio import Radio

__all__ = ["Schedule", "Scheduler", "StrategyState"]


class Scheduler:
    """Asks the planner every `replan_every` rounds (0: once), warm from the last plan.

    An unchanged problem keeps its plan. A change in who is present, or an assignment to `planner`
    or `scheme`, always brings a new one, and so does each round for a planner with `every_round`.
    Under a travel limit, the planner is asked without it first, and again only if it goes too far.
    The plan's `seconds` then count both. `rounds` is the length of the run, if that is known.
    """

    def __init__(
        self,
        radio: Radio,
        planner: Planner,
        seed: int,
        replan_every: int = 1,
        scheme: Scheme | None = None,
        rounds: int | None = None,
    ) -> None:
        self.radio, self.rounds = radio, rounds
        self._is_new_planner = False
        self._planner = planner
        self._preferred = preferred_scheme(planner)
        self._chosen = scheme
        self.seed = seed
        self._replan_every = replan_every
        self._has_scheduled = False
        self._is_reassigned = False
        self._posed: Problem | None = None

    @property
    def planner(self) -> Planner:
        """The planner that makes new plans."""
        return self._planner

    @planner.setter
    def planner(self, planner: Planner) -> None:
        if planner is not self._planner:
            self._planner, self._preferred = planner, preferred_scheme(planner)
            self._is_reassigned = self._is_new_planner = True

    @property
    def scheme(self) -> Scheme:
        """The scheme that was given, or else the one that the planner prefers."""
        return self._preferred if self._chosen is None else self._chosen

    @scheme.setter
    def scheme(self, scheme: Scheme) -> None:
        self._is_reassigned |= scheme is not self.scheme
        self._chosen = scheme

    @property
    def is_ideal(self) -> bool:
        """Whether planner and scheme both do without a radio, so that noise has no part in r."""
        return isinstance(self._preferred, NoRadio) and isinstance(self.scheme, NoRadio)

    @property
    def objective_applies(self) -> bool:
        """Whether r measures the error of the scheme."""
        others = self.radio.interference
        backs_off = isinstance(others, DataUsers) and others.min_rate
        return (type(self.scheme) is ChannelInversion and not backs_off) or self.is_ideal

    @property
    def energy_budget(self) -> float | None:
        """Each user's energy for the run; None if there is no limit, or no radio."""
        return None if self.is_ideal else self.radio.channel.energy_budget

    @property
    def energy_per_round(self) -> float:
        """The most that a user may spend in one round: its even share, if the planner says so."""
        if self.energy_budget and self.rounds and PlannerTraits(self.planner).even_shares:
            return self.energy_budget / self.rounds
        return math.inf

    @property
    def needs_rounds(self) -> bool:
        """Whether the planner or the scheme spreads something over all the `rounds`."""
        return PlannerTraits(self.planner).needs_rounds or SchemeTraits(self.scheme).needs_rounds

    def in_trial(self, seed: TrialSeed) -> Self:
        """A copy with the same planner and scheme, whose round 1 is a Monte Carlo trial."""
        trial = copy.copy(self)
        trial.radio, trial.seed = self.radio.in_trials(seed), seed
        return trial

    def schedule(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        last: Schedule | None,
        class_shares: FloatArray | None = None,
        ledger: Ledger | None = None,
        entries: int | None = None,
    ) -> Schedule:
        """The schedule of `users` in this round, given the `last` one.

        `ledger` is the record of earlier rounds, and `entries` the length of an update.
        """
        previous = last.plan if last else None
        problem = self._posed = self.problem(round_number, users, samples, previous, class_shares)
        if ledger is not None:
            problem = self._with_record(problem, ledger, entries)
        # A limit steers a search even where it does not bind, so it is posed only if it must be.
        free = _without_travel_limit(problem)
        kept = last and self._kept(last, users, free)
        schedule = kept or self._planned(free, last)
        if free is not problem and not _is_feasible(problem, schedule.plan):
            spent = 0.0 if kept else schedule.plan.seconds
            schedule = self._planned(problem, last)
            both = replace(schedule.plan, seconds=spent + schedule.plan.seconds)
            schedule = replace(schedule, plan=both)
        self._has_scheduled, self._is_reassigned, self._is_new_planner = True, False, False
        return schedule

    def _planned(self, problem: Problem, last: Schedule | None) -> Schedule:
        fingerprint = as_planned(self.planner, problem).fingerprint
        if last is not None and not (self._is_new_planner and self._has_scheduled):
            problem.state.update(copied(last.state))
        previous, round_number = last.plan if last else None, problem.round
        plan = solve(
            problem, self.planner, previous=previous, seed=self.seed, round_number=round_number
        )
        state = storable(problem.state, type(self.planner).__name__)
        return Schedule(plan, problem.user_ids, fingerprint, round_number, state)

    def rescored(self, plan: Plan, ledger: Ledger, entries: int) -> Plan:
        """This round's plan, with its r and error under the power limits that `ledger` leaves."""
        assert self._posed is not None
        return self._with_record(self._posed, ledger, entries).verified(plan)

    def goes_by_energy(self, ledger: Ledger) -> bool:
        """Whether the plans and power limits depend on the energy that the users have spent."""
        is_aware = PlannerTraits(self.planner).energy_aware
        return self.energy_budget is not None and (ledger.is_reached or is_aware)

    def _with_record(self, problem: Problem, ledger: Ledger, entries: int | None) -> Problem:
        users, limits = problem.user_ids, problem.max_power
        uses = entries and ledger.usual_uses(int(SchemeTraits(self.scheme).expected_uses(entries)))
        # Few users send at full power, so these caps would bind well before the budget does.
        if uses and self.goes_by_energy(ledger):
            limits = capped(limits, ledger.left_to(users, self.energy_budget) / uses)
        return replace(
            problem,
            max_power=limits,
            update_rms=ledger.sizes_of(users),
            energy_spent=ledger.spent_by(users),
            channel_uses=uses,
        )

    def able(self, users: IntArray, ledger: Ledger) -> IntArray:
        """Those of the users who have energy left."""
        return users[ledger.left_to(users, self.energy_budget) > 0]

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
        known: dict[str, Any] = {"round": round_number, "rounds": self.rounds, "user_ids": users}
        if class_shares is not None:
            known["class_shares"] = class_shares[np.searchsorted(schedule.users, users)]
            known["overall_class_shares"] = counts @ class_shares / counts.sum()
        if SchemeTraits(self.scheme).needs_mean_gains:
            known["mean_gains"] = self.radio.mean_gains(round_number, users)
        self._check_data_users()
        return [replace(each, **known) for each in uplinks]

    def with_rows_for_all(self, schedule: Schedule) -> Schedule:
        """The schedule as it is stored: a control such as `user_ports` covers absent users too."""
        controls = self.radio.for_all_users(
            schedule.made_in, schedule.users, schedule.plan.controls
        )
        return replace(schedule, plan=replace(schedule.plan, controls=controls))

    def check(self, users: int) -> None:
        """Raise ValueError if the radio or the planner cannot serve so many users in round 1."""
        problem = self.radio.problem(1, np.arange(users), np.ones(users), layout=None)
        check_suited(self.planner, replace(problem, rounds=self.rounds))
        if SchemeTraits(self.scheme).needs_mean_gains:
            self.radio.mean_gains(1, np.arange(users))
        self._check_data_users()

    def _check_data_users(self) -> None:
        if not isinstance(self.radio.interference, DataUsers):
            return
        # The learning users back off in this one method, which a subclass may go round.
        scheme: Any = planned_for(self.scheme)
        is_kept = getattr(type(scheme), "power_control", None) is ChannelInversion.power_control
        is_used = is_kept and (still_holds(scheme, "power_control") or type(scheme) is SignVote)
        if not (is_used or isinstance(scheme, NoRadio)):
            raise ValueError(
                "the interference data_users needs a scheme with a power control, such as "
                f"inversion or mmse, and {scheme_name(self.scheme)} has none"
            )

    def _kept(self, last: Schedule, users: IntArray, problem: Problem) -> Schedule | None:
        """The last schedule, with its r on this round's channel; None if a new plan is due."""
        if not np.array_equal(last.users, users) or (self._is_reassigned and self._has_scheduled):
            return None
        if PlannerTraits(self.planner).every_round:
            return None
        if last.fingerprint == (fingerprint := as_planned(self.planner, problem).fingerprint):
            # A program that resumes may assign the very scheme that the stored plan was made for.
            if self._is_reassigned and not _is_same_error(problem.verified(last.plan), last.plan):
                return None
            return last
        if 0 < self._replan_every <= problem.round - last.made_in:
            return None
        # The planner's metrics are about the channel that it planned for.
        plan = problem.verified(replace(last.plan, metrics={}))
        return replace(last, plan=plan, fingerprint=fingerprint)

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
            problem = replace(problem, noise_power=0.0, distortion=0.0, interferers=None)
        if class_shares is not None:
            problem = replace(problem, class_shares=class_shares)
        # These need no check, and `replace` would check the whole channel again.
        place = {"round": round_number, "rounds": self.rounds, "user_ids": np.asarray(users, int)}
        return with_arrays(problem, scheme=planned_for(self.scheme), **place)


def _without_travel_limit(problem: Problem) -> Problem:
    if problem.region is None or problem.region.anchor is None:
        return problem
    region = replace(problem.region, anchor=None, max_travel=math.inf)
    return replace(problem, region=region, state={})


def _is_feasible(problem: Problem, plan: Plan) -> bool:
    assert problem.region is not None
    try:
        checked_layout(plan.positions, problem.region, problem.antennas)
    except InfeasiblePlanError:
        return False
    return True


def _is_same_error(first: Plan, second: Plan) -> bool:
    if first.error is None or second.error is None:
        return first.error is second.error
    return math.isclose(first.error, second.error, rel_tol=1e-6)
