"""Branches over the users' phases, bounded by the argument cuts of Lu and Liu.

A selected user has |q^H h_u|^2 >= T. If the phase of q^H h_u is within d of p, then

    Re(exp(-i p) q^H h_u) >= sqrt(T) cos d,

and the two sides of that sector give two more cuts of the form Re(q^H a_k) >= sqrt(T) c_k. So for
any multipliers m_k of zero or more,

    sqrt(T) <= |sum_k m_k a_k| / sum_k m_k c_k.

That holds however roughly the multipliers were found. The best ones solve the dual of a quadratic
program. Unlike the semidefinite relaxation, the cuts become exact as the sectors narrow.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from channel_sim.arrays import ComplexArray, IntArray
from ota_strategy.objective.selection import best_selection
from ota_strategy.proofs.search import IN, OPEN, OUT, Search

# The least and the greatest phase of q^H h_u, for some of the selected users.
Sectors = dict[int, tuple[float, float]]

# A user's circle is first cut into so many sectors, and each of those is later halved.
_SECTORS = 5
_ROUNDING = 1e-10


def gain_ceiling(
    channels: ComplexArray, sectors: Sectors, above: float
) -> tuple[float, ComplexArray]:
    """A ceiling on T in these sectors, at most the known one `above`, and the relaxation's q."""
    least, greatest = np.array(list(sectors.values())).T
    normals = np.array([(least + greatest) / 2, least + np.pi / 2, greatest - np.pi / 2])
    turned = np.exp(-1j * normals)[..., None] * channels[list(sectors)]
    cuts = turned.reshape(-1, channels.shape[1]) / np.sqrt(above)
    floors = np.concatenate([np.cos((greatest - least) / 2), np.zeros(2 * len(sectors))])
    # The dual of a least-distance program is a problem of non-negative least squares.
    matrix = np.vstack([cuts.real.T, cuts.imag.T, floors])
    target, found = np.eye(len(matrix))[-1], floors
    with suppress(RuntimeError):
        found = np.maximum(nnls(matrix, target)[0], 0)
    if not found @ floors > 0:
        found = floors
    beam = found @ cuts
    length = np.linalg.norm(beam) + _ROUNDING * (found @ np.linalg.norm(cuts, axis=1))
    return above * min(length / (found @ floors), 1) ** 2, beam / length


class PhaseBranch(NamedTuple):
    """The plans with a T from `low` to `high`, which agree with `decided` and `sectors`.

    Attributes
    ----------
    received : shape (users,)
        Each q^H h_u in the relaxation's solution. Before the first sector, the most it can be.
    """

    low: float
    high: float
    decided: IntArray
    sectors: Sectors
    received: ComplexArray

    def is_solved(self, tolerance: float) -> bool:
        """Whether the relaxation's solution is a plan that reaches the branch's bound."""
        weakest = np.abs(self.received[self.decided != OUT]).min() ** 2
        return bool(self.sectors) and weakest * (1 + tolerance) >= self.high

    def parts(self, search: Search) -> Iterator[tuple[float, "PhaseBranch"]]:
        """Branches that hold all its plans whose r may be below `enough`, with their bounds."""
        for part in self._split(search.channels):
            left = part.decided != OUT
            if part.high >= part.low and left.any():
                gains = np.minimum(search.peaks[left], part.high)
                if (bound := best_selection(gains, search.shares[left]).objective) < search.enough:
                    yield bound, part

    def _split(self, channels: ComplexArray) -> Iterator["PhaseBranch"]:
        """The user whom the relaxation serves worst is left out, or its phase is narrowed."""
        low, high, decided, sectors, received = self
        user = int(np.where(decided == OUT, np.inf, np.abs(received)).argmin())
        is_user = np.arange(len(decided)) == user
        if decided[user] == OPEN:
            yield self._replace(decided=np.where(is_user, OUT, decided))
        if user in sectors:
            edges = np.linspace(*sectors[user], 3)
        elif sectors:
            edges = np.angle(received[user]) + np.linspace(0, 2 * np.pi, _SECTORS + 1)
        else:
            # Turning q changes no gain, so the first user's phase can be zero.
            edges = np.zeros(2)
        chosen = np.where(is_user, IN, decided)
        for sector in pairwise(edges):
            narrower = sectors | {user: sector}
            ceiling, beam = gain_ceiling(channels, narrower, high)
            yield PhaseBranch(low, ceiling, chosen, narrower, channels @ beam.conj())
