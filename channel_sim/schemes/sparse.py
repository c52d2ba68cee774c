"""Sparsification with error feedback."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from channel_sim.arrays import IntArray
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.ofdm import transmit_band
from channel_sim.schemes.protocol import SchemeTraits
from channel_sim.schemes.sums import Signal
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.schemes.wrapping import Wrapper
from channel_sim.state import State, rows_for

# The users' memories together may have so many entries, of eight bytes each.
MAX_MEMORY_ENTRIES = 50_000_000


@dataclass(frozen=True)
class Sparse(Wrapper):
    """All users send the same part of the entries, and add the rest to their next update.

    Only a common pattern adds up in the air. What a user has handed to `inner`, plus its memory,
    is always the sum of its updates.

    Attributes
    ----------
    fraction : float
        The share of the entries that is sent, rounded up.
    pattern : "random" or "largest"
        `random` draws them afresh in each round. `largest` takes half of them from the largest
        entries of the last aggregate, and the rest from those that have waited longest.
    inner, inner_options
        The scheme that sends them, as a name or an object, and its options.
    """

    fraction: float = 0.1
    pattern: Literal["random", "largest"] = "random"

    def __post_init__(self) -> None:
        if not 0 < self.fraction <= 1:
            raise ValueError(f"fraction must be above 0 and at most 1, not {self.fraction:g}")
        if self.pattern not in ("random", "largest"):
            raise ValueError(f"pattern must be random or largest, not {self.pattern!r}")
        self.wrapped  # noqa: B018  It refuses a bad scheme.

    def refusal(self, users: int, entries: int) -> str | None:
        """Why the memories of so many users do not fit, or the scheme inside refuses; or None."""
        inner = SchemeTraits(self.wrapped)
        return self._too_large(users, entries) or inner.refusal(users, self._count(entries))

    def _too_large(self, users: int, entries: int) -> str | None:
        if self.fraction == 1 or users * entries <= MAX_MEMORY_ENTRIES:
            return None
        return (
            f"the scheme sparse remembers users x parameters numbers, here {users:,} x "
            f"{entries:,}, and the limit is {MAX_MEMORY_ENTRIES:,}. Use fewer users or a smaller "
            "model"
        )

    def expected_uses(self, entries: int) -> int:
        """Those of the scheme inside, for the entries that are sent."""
        return SchemeTraits(self.wrapped).expected_uses(self._count(entries))

    def transmit_band(
        self, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
    ) -> Reception:
        """Add the updates to the memories, and send and clear this round's entries of those."""
        if self.fraction == 1:
            return transmit_band(self.wrapped, signals, self.for_inner(uplinks), rng)
        state, users, entries = uplinks[0].state, uplinks[0].user_ids, len(signals[0])
        if reason := self._too_large(int(users.max()) + 1, entries):
            raise ValueError(reason)
        memory = rows_for(state, "memory", users, (entries,))
        for user, signal in zip(users, signals, strict=True):
            memory[user] += signal
        chosen = self._chosen(state, entries, rng.spawn(1)[0])
        sent = memory[np.ix_(users, chosen)]
        memory[np.ix_(users, chosen)] = 0
        inside = self.for_inner(uplinks, entries=len(chosen))
        part = transmit_band(self.wrapped, list(sent), inside, rng)
        aggregate, share = np.zeros(entries), len(chosen) / entries
        aggregate[chosen] = part.aggregate
        if self.pattern == "largest":
            state["sizes"], state["waited"] = np.abs(aggregate), state["waited"] + 1
            state["waited"][chosen] = 0
        errors = share * part.mse_predicted, share * part.mse_measured
        return replace(part, aggregate=aggregate, mse_predicted=errors[0], mse_measured=errors[1])

    def true_error(self, uplink: Uplink) -> float:
        """The error of a round with empty memories, in which what is not sent counts in full."""
        return self.true_metrics([uplink])["error_true"]

    def true_metrics(self, uplinks: Sequence[Uplink]) -> dict[str, float]:
        """That error over the whole band, and the gain if the scheme inside has one."""
        first = uplinks[0]
        state, sent = first.state.get("inner", {}), first.entries and self._count(first.entries)
        inside = [replace(each, state=state, entries=sent) for each in uplinks]
        found = true_metrics(self.wrapped, inside)
        found |= {k: self.fraction * found[k] for k in ("error_true", "gain_true") if k in found}
        found["error_true"] += (1 - self.fraction) * float(first.shares @ first.shares)
        return found

    def _count(self, entries: int) -> int:
        # 0.07 x 100 is a little more than 7.
        return max(math.ceil(round(self.fraction * entries, 6)), 1)

    def _chosen(self, state: State, entries: int, rng: np.random.Generator) -> IntArray:
        """The entries to send, in rising order. Ties go by luck."""
        count, order = self._count(entries), rng.permutation(entries)
        if self.pattern == "largest":
            priorities = state.setdefault("waited", np.zeros(entries)).copy()
            if "sizes" in state:
                priorities[np.argsort(-state["sizes"], kind="stable")[: count // 2]] = np.inf
            order = order[np.argsort(-priorities[order], kind="stable")]
        return np.sort(order[:count])
