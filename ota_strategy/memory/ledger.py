"""What the server has seen of each user so far: the size of its update, and its energy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, IntArray

# Less than this share of the budget counts as nothing.
_CRUMB = 1e-6
# Limits leave this share of what is left unspent, so that rounding cannot pass the budget.
_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Ledger:
    """The server's record of the users. Its arrays are by user id, and may end before the last.

    Attributes
    ----------
    update_rms : shape (users,)
        The v_u that each reported last; NaN for one that never has.
    energy_spent : shape (users,)
        Each one's watts x channel uses so far.
    is_stranded : bool, shape (users,)
        Who has found that what it has left does not pay for a transmission at any power.
    channel_uses : int or None
        The length of the last transmission, if there was one.
    is_reached : bool
        Whether the budget has lowered anyone's power yet. Until then, it changes no plan.
    reveals_rms : bool
        Whether the energies have given away a v_u that the scheme hides.
    """

    update_rms: FloatArray = field(default_factory=lambda: np.zeros(0))
    energy_spent: FloatArray = field(default_factory=lambda: np.zeros(0))
    is_stranded: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    channel_uses: int | None = None
    is_reached: bool = False
    reveals_rms: bool = False

    def sizes_of(self, users: IntArray) -> FloatArray:
        """The users' last v_u. One that has none gets the mean of all that there are, or else 1."""
        known = self.update_rms[~np.isnan(self.update_rms)]
        sizes = _grown(self.update_rms, users, np.nan)[users]
        return np.where(np.isnan(sizes), known.mean() if len(known) else 1.0, sizes)

    def spent_by(self, users: IntArray) -> FloatArray:
        """The users' energy so far."""
        return _grown(self.energy_spent, users, 0)[users]

    def left_to(self, users: IntArray, budget: float | None) -> FloatArray:
        """The energy that the users may still spend; zero for one that has nothing left."""
        if budget is None:
            return np.full(len(users), np.inf)
        left = (1 - _MARGIN) * budget - self.spent_by(users)
        return np.where(
            (left < _CRUMB * budget) | _grown(self.is_stranded, users, 0)[users], 0, left
        )

    def usual_uses(self, expected: int) -> int:
        """The channel uses for which a user will likely send, if its scheme expects so many."""
        return min(self.channel_uses or expected, expected)

    def after(
        self, users: IntArray, rms: FloatArray, energies: FloatArray, stranded: IntArray, uses: int
    ) -> "Ledger":
        """The record after a transmission of these `users`, of whom some were `stranded`."""
        sizes, spent = _grown(self.update_rms, users, np.nan), _grown(self.energy_spent, users, 0)
        is_stranded = _grown(self.is_stranded, users, 0)
        sizes[users], is_stranded[stranded] = rms, True
        spent[users] += energies
        record = sizes, spent, is_stranded, uses or self.channel_uses
        return Ledger(*record, self.is_reached, self.reveals_rms)


def capped(limits: float | FloatArray, caps: FloatArray) -> float | FloatArray:
    """The lower of each user's power limit and its cap. One limit stays one if no cap binds."""
    return np.minimum(limits, caps) if (caps < limits).any() else limits


def _grown(values: NDArray[Any], users: IntArray, fill: float) -> NDArray[Any]:
    """A copy that has an entry for each of the users."""
    missing = max(int(np.max(users, initial=-1)) + 1 - len(values), 0)
    return np.pad(values, (0, missing), constant_values=fill)
