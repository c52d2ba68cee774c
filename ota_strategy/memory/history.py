"""What a planner is told about the run so far."""

from dataclasses import dataclass, field

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.state import State


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """The fields of a `Problem` that tell where in a run it arises. All have defaults.

    Attributes
    ----------
    round, rounds : int, and int or None
        This round, counted from 1, and the number of rounds in the run if that is known.
    user_ids : integers, shape (users,)
        Each user's number in the whole federation, which stays the same from round to round.
    update_rms : shape (users,)
        The v_u that each user reported last. One that never has gets the others' mean, or else 1.
    energy_spent : shape (users,)
        Each user's watts x channel uses so far.
    energy_budget : float or None
        Each user's energy for the whole run. `max_power` allows for what is left of it once a user
        has reached it; for a planner that is `energy_aware`, from the first round.
    channel_uses : int or None
        For how long a user will likely send in this round. None if nothing is trained.
    state : dict
        What the planner remembers: numbers, arrays and dicts of them. It is empty at first, is
        changed in place, and goes into the checkpoint.
    """

    round: int = 1
    rounds: int | None = None
    user_ids: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    update_rms: FloatArray = field(default_factory=lambda: np.zeros(0))
    energy_spent: FloatArray = field(default_factory=lambda: np.zeros(0))
    energy_budget: float | None = None
    channel_uses: int | None = None
    state: State = field(default_factory=dict)

    def _begin(self, users: int) -> None:
        """Give the arrays that were left out their values at the start of a run."""
        first = np.arange(users), np.ones(users), np.zeros(users)
        for name, default in zip(PER_USER, first, strict=True):
            given = np.asarray(getattr(self, name), default.dtype)
            object.__setattr__(self, name, given if given.size else default)


PER_USER = ("user_ids", "update_rms", "energy_spent")
