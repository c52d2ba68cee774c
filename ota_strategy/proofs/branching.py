"""Branch and bound on r = 4 (1 - s)^2 + 1 / (s^2 T), in the span of the users' channels."""

import heapq
from itertools import count

import numpy as np
from scipy.linalg import orth

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.objective.selection import objective
from ota_strategy.proofs.phases import PhaseBranch
from ota_strategy.proofs.search import OPEN, Search
from ota_strategy.proofs.selections import SelectionBranch

_CLOSE_ENOUGH = 1e-3
# A split of a phase is quick, and counts as this share of a semidefinite relaxation.
_PHASE_COST = 0.05
_ROUNDING = 1e-12


def proven_bound(channels: ComplexArray, shares: FloatArray, known: float, budget: int) -> float:
    """A value that no r on these scaled channels is below, from at most `budget` relaxations.

    It stops at `known`, the r of a plan.
    """
    peaks = _peaks(channels)
    # One user alone is a plan too, which keeps the range of T finite.
    known = min(known, objective(shares, peaks).min())
    if not np.isfinite(known):
        return known
    # As r >= 1 / T, a plan that is as good has T >= 1 / known, and selects no weaker user.
    able = peaks * known >= 1 - _ROUNDING
    spanned, error = _in_span(channels[able])
    search = Search(spanned, shares[able], _peaks(spanned), known / (1 + _CLOSE_ENOUGH))
    # So in the span, its sqrt(T) is lower by a share of at most error * sqrt(known).
    return float(_lowest_bound(search, budget) * max(1 - error * np.sqrt(known), 0) ** 2)


def _peaks(channels: ComplexArray) -> FloatArray:
    """The gains that no beamformer exceeds."""
    return np.asarray(np.linalg.norm(channels, axis=1) ** 2 * (1 + _ROUNDING))


def _in_span(channels: ComplexArray) -> tuple[ComplexArray, float]:
    """The channels in an orthonormal basis of their span, and the most that a |q^H h_u| loses."""
    lengths = np.linalg.norm(channels, axis=1)
    basis = orth(channels.T / lengths, _ROUNDING)
    spanned = channels @ basis.conj()
    outside = np.linalg.norm(channels - spanned @ basis.T, axis=1)
    return spanned, (outside + _ROUNDING * lengths).max()


def _lowest_bound(search: Search, budget: float) -> float:
    """Splits the branch with the lowest bound, until a plan reaches it or the budget is spent."""
    users, order = len(search.shares), count()
    ends = 1 / search.enough, search.peaks.max()
    whole = SelectionBranch(*ends, np.full(users, OPEN), np.zeros(users))
    waiting: list[tuple[float, int, SelectionBranch | PhaseBranch]] = [(0.0, next(order), whole)]
    while waiting and budget > 0:
        inherited, _, branch = heapq.heappop(waiting)
        if isinstance(branch, PhaseBranch) and branch.is_solved(_CLOSE_ENOUGH):
            return inherited
        budget -= _PHASE_COST if isinstance(branch, PhaseBranch) else 1
        for bound, part in branch.parts(search):
            heapq.heappush(waiting, (max(bound, inherited), next(order), part))
    return waiting[0][0] if waiting else search.enough
