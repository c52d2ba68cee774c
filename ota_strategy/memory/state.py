"""The plan in force, and all else that a resumed run needs of the strategy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.state import State
from ota_strategy.memory.ledger import Ledger
from ota_strategy.plan import Plan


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
    state
        What the planner remembers from then.
    """

    plan: Plan
    users: IntArray
    fingerprint: str
    made_in: int
    state: State = field(default_factory=dict)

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
    scheme
        What the scheme remembers.
    ledger
        Each user's last v_u and its energy so far.
    """

    schedule: Schedule | None = None
    velocity: FloatArray | None = None
    moments: dict[str, Any] = field(default_factory=dict)
    scheme: State = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)

    @property
    def optimizer(self) -> dict[str, Any]:
        """The optimiser's whole state: `moments` and `velocity`."""
        return self.moments | ({} if self.velocity is None else {"velocity": self.velocity})

    def with_optimizer(self, state: dict[str, Any]) -> "StrategyState":
        """A copy in which the optimiser's whole state is `state`."""
        moments = dict(state)
        return replace(self, velocity=moments.pop("velocity", None), moments=moments)
