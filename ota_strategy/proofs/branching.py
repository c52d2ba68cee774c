"""Branch and bound on r = 4 (1 - s)^2 + 1 / (s^2 T), over the weakest gain T and the selection."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.objective.selection import objective
from ota_strategy.proofs.relaxation import IN, OPEN, OUT, share_ceiling

# A branch's range of T is judged in so many pieces.
_PIECES = 200
# A range whose ends differ by more than this factor is split before any user is decided.
_WIDEST = 1.25
_CLOSE_ENOUGH = 1e-3


class _Branch(NamedTuple):
    """The plans with a T from `low` to `high`, whose selection agrees with `decided`."""

    low: float
    high: float
    decided: IntArray
    multipliers: FloatArray


def proven_bound(channels: ComplexArray, shares: FloatArray, known: float, budget: int) -> float:
    """A value that no r on these scaled channels is below, from at most `budget` relaxations.

    It stops at `known`, the r of a plan.
    """
    peaks = np.linalg.norm(channels, axis=1) ** 2 * (1 + 1e-12)
    # One user alone is a plan too, which keeps the range of T finite.
    known = min(known, objective(shares, peaks).min())
    if not np.isfinite(known):
        return known
    enough, order = known / (1 + _CLOSE_ENOUGH), count()
    whole = _Branch(1 / known, peaks.max(), np.full(len(shares), OPEN), np.zeros(len(shares)))
    waiting = [(0.0, next(order), whole)]
    for _ in range(budget):
        if not waiting:
            break
        inherited, _, branch = heapq.heappop(waiting)
        for bound, part in _parts(channels, shares, peaks, branch, enough):
            heapq.heappush(waiting, (max(bound, inherited), next(order), part))
    return float(waiting[0][0] if waiting else enough)


def _parts(
    channels: ComplexArray, shares: FloatArray, peaks: FloatArray, branch: _Branch, enough: float
) -> Iterator[tuple[float, _Branch]]:
    """Branches that hold all plans of `branch` whose r may be below `enough`, with their bounds."""
    low, high, decided, start = branch
    if (high := min(high, peaks[decided == IN].min(initial=np.inf))) < low:
        return
    decided = np.where(peaks < low, OUT, decided)
    threshold = np.sqrt(low * high)
    slope, offset, multipliers, gains = share_ceiling(channels, shares, decided, threshold, start)
    edges = np.geomspace(low, high, _PIECES + 1)
    able = (peaks >= edges[:-1, None]) @ (shares * (decided != OUT))
    most = np.minimum(np.maximum(slope / edges[:-1], slope / edges[1:]) + offset, able)
    is_possible = most >= max(shares @ (decided == IN), shares.min()) * (1 - 1e-9)
    bounds = np.where(is_possible, objective(np.minimum(most, 1), edges[1:]), np.inf)
    if not len(left := np.flatnonzero(bounds < enough)):
        return
    # The user whom the relaxation selects most nearly by half, weighted by its samples.
    reach = np.minimum(gains / threshold, 1)
    doubts = shares * reach * (1 - reach) * (decided == OPEN)
    if edges[left[-1] + 1] > _WIDEST * edges[left[0]] or doubts.max() < 1e-2 * shares.min():
        for half in filter(len, np.array_split(left, 2)):
            ends = edges[half[0]], edges[half[-1] + 1]
            yield bounds[half].min(), _Branch(*ends, decided, multipliers)
    else:
        for choice in (IN, OUT):
            chosen = np.where(np.arange(len(shares)) == doubts.argmax(), choice, decided)
            yield bounds.min(), _Branch(edges[left[0]], edges[left[-1] + 1], chosen, multipliers)
