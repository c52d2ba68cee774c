"""Branches over the weakest gain T and the selection, bounded by the semidefinite relaxation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from ota_strategy.objective.selection import objective
from ota_strategy.proofs.phases import PhaseBranch
from ota_strategy.proofs.relaxation import share_ceiling
from ota_strategy.proofs.search import IN, OPEN, OUT, Search

# A branch's range of T is judged in so many pieces.
_PIECES = 200
# A range whose ends differ by more than this factor is split before any user or phase.
_WIDEST = 1.25
# In a span of more dimensions, the phases have too many branches to beat the relaxation.
_PHASE_DIMENSIONS = 8


class SelectionBranch(NamedTuple):
    """The plans with a T from `low` to `high`, whose selection agrees with `decided`."""

    low: float
    high: float
    decided: IntArray
    multipliers: FloatArray

    def parts(self, search: Search) -> Iterator[tuple[float, "SelectionBranch | PhaseBranch"]]:
        """Branches that hold all its plans whose r may be below `enough`, with their bounds."""
        channels, shares, peaks, enough = search
        low, high, decided, start = self
        if (high := min(high, peaks[decided == IN].min(initial=np.inf))) < low:
            return
        decided = np.where(peaks < low, OUT, decided)
        threshold = np.sqrt(low * high)
        slope, offset, found, gains = share_ceiling(channels, shares, decided, threshold, start)
        edges = np.geomspace(low, high, _PIECES + 1)
        able = (peaks >= edges[:-1, None]) @ (shares * (decided != OUT))
        most = np.minimum(np.maximum(slope / edges[:-1], slope / edges[1:]) + offset, able)
        is_possible = most >= max(shares @ (decided == IN), shares.min()) * (1 - 1e-9)
        bounds = np.where(is_possible, objective(np.minimum(most, 1), edges[1:]), np.inf)
        if not len(left := np.flatnonzero(bounds < enough)):
            return
        least, greatest = edges[left[0]], edges[left[-1] + 1]
        # The user whom the relaxation selects most nearly by half, weighted by its samples.
        reach = np.minimum(gains / threshold, 1)
        doubts = shares * reach * (1 - reach) * (decided == OPEN)
        if greatest <= _WIDEST * least and doubts.max() >= 1e-2 * shares.min():
            for choice in (IN, OUT):
                chosen = np.where(np.arange(len(shares)) == doubts.argmax(), choice, decided)
                yield bounds.min(), SelectionBranch(least, greatest, chosen, found)
        elif high < _WIDEST * low and channels.shape[1] <= _PHASE_DIMENSIONS:
            # What the relaxation still gains, it gains by mixing several beamformers.
            yield bounds.min(), PhaseBranch(least, greatest, decided, {}, np.sqrt(peaks) + 0j)
        else:
            for half in filter(len, np.array_split(left, 2)):
                ends = edges[half[0]], edges[half[-1] + 1]
                yield bounds[half].min(), SelectionBranch(*ends, decided, found)
