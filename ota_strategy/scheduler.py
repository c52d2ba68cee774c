"""Keeps a plan up to date as channels change and users come and go."""

from dataclasses import dataclass, field, replace

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes import NoRadio, Scheme
from ota_strategy.aggregation.optimizers import OptimizerState
from ota_strategy.plan import Plan
from ota_strategy.planners import Planner, solve
from ota_strategy.problem import Problem
from ota_strategy.radio import Radio
from ota_strategy.transmission import preferred_scheme


@dataclass(frozen=True)
class Schedule:
    """The plan in force, and what it was made for.

    Attributes
    ----------
    users : shape (present users,)
        The user behind each index of the plan.
    fingerprint
        Of the problem that the plan's objective refers to.
    made_in
        The round in which the planner last ran.
    """

    plan: Plan
    users: IntArray
    fingerprint: str
    made_in: int

    @property
    def selected(self) -> IntArray:
        return self.users[self.plan.selected]

    def travel_since(self, before: "Schedule | None") -> float:
        """The furthest that any antenna has moved, in wavelengths."""
        if before is None or before.plan.positions is None or self.plan.positions is None:
            return 0.0
        return float(np.linalg.norm(self.plan.positions - before.plan.positions, axis=1).max())


@dataclass(frozen=True)
class StrategyState:
    """All that one round hands to the next. Store it and put it back to resume.

    The optimiser's state is its `velocity` and, by name, whatever else it keeps: `moments`.
    """

    schedule: Schedule | None = None
    velocity: FloatArray | None = None
    moments: OptimizerState = field(default_factory=dict)

    @property
    def optimizer(self) -> OptimizerState:
        return self.moments | ({} if self.velocity is None else {"velocity": self.velocity})

    def with_optimizer(self, state: OptimizerState) -> "StrategyState":
        moments = dict(state)
        return replace(self, velocity=moments.pop("velocity", None), moments=moments)


class Scheduler:
    """Asks the planner every `replan_every` rounds (0: once), warm from the last plan.

    An unchanged problem costs nothing. A change in who is present always brings a new plan.

    Attributes
    ----------
    scheme
        The one given, or else the one that the planner prefers.
    is_ideal
        Whether planner and scheme both do without a radio, so that noise has no part in r.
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
        self.planner = planner
        preferred = preferred_scheme(planner)
        self.scheme = preferred if scheme is None else scheme
        self.is_ideal = isinstance(preferred, NoRadio) and isinstance(self.scheme, NoRadio)
        self._seed = seed
        self._replan_every = replan_every

    @property
    def transceiver(self) -> Scheme:
        """Another name for `scheme`."""
        return self.scheme

    @transceiver.setter
    def transceiver(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def schedule(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        last: Schedule | None,
        class_shares: FloatArray | None = None,
    ) -> Schedule:
        previous = last.plan if last else None
        problem = self.problem(round_number, users, samples, previous, class_shares)
        if last is not None and np.array_equal(last.users, users):
            if last.fingerprint == problem.fingerprint:
                return last
            if not 0 < self._replan_every <= round_number - last.made_in:
                held = problem.verified(last.plan)
                return replace(last, plan=held, fingerprint=problem.fingerprint)
        plan = solve(
            problem, self.planner, previous=previous, seed=self._seed, round_number=round_number
        )
        return Schedule(plan, users, problem.fingerprint, round_number)

    def problem(
        self,
        round_number: int,
        users: IntArray,
        samples: FloatArray,
        previous: Plan | None = None,
        class_shares: FloatArray | None = None,
    ) -> Problem:
        """The radio's problem, for this scheme."""
        layout = previous.positions if previous else None
        problem = self.radio.problem(round_number, users, samples, layout)
        noise = 0.0 if self.is_ideal else problem.noise_power
        return replace(problem, noise_power=noise, scheme=self.scheme, class_shares=class_shares)
