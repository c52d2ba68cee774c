"""Greedy spatial device selection."""

from typing import ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray, IntArray
from ota_strategy.objective.selection import objective
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.convex.max_min import MaxMinOptions, relaxed, weakest_gain
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.planners.whitened import on_whitened_channel
from ota_strategy.problem import Problem


class Gsds(MaxMinOptions):
    """The planner `gsds`, after Kalarde et al. (arXiv 2302.14336).

    On the fixed array, it grows the selection greedily, finds the max-min beamformer for each size,
    and keeps the best. That beamformer then selects exactly.

    Parameters
    ----------
    randomisations
        Gaussian draws from each semidefinite relaxation.
    sca_starts
        How many of the best draws are refined by successive convex approximation (SCA).
    sca_steps, tolerance
        SCA ends after this many steps, or once the weakest gain rises by less than this share.
    """

    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    @on_whitened_channel()
    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve each size of selection, unless a bound proves that it cannot win."""
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        order = greedy_order(channels)
        channels, shares = channels[order], np.cumsum(problem.shares[order])
        # Entry k limits the weakest gain of the first k + 1 users, and so of every larger set.
        limits = np.minimum.accumulate(np.linalg.norm(channels, axis=1) ** 2)
        tried = np.zeros(len(order), dtype=bool)
        best: ComplexArray = np.ones(problem.antennas, dtype=complex)
        lowest = np.inf
        trace: list[float] = []
        while True:
            bounds = np.where(tried, np.inf, objective(shares, limits))
            if not (bounds < lowest).any():
                break
            last = int(bounds.argmin())
            tried[last] = True
            chosen = channels[: last + 1]
            relaxation = relaxed(chosen)
            limits[last:] = np.minimum(limits[last:], relaxation.gain_limit)
            if objective(shares[last], limits[last]) < lowest:
                known = best if trace else None
                beamformer = self.max_min_beamformer(chosen, relaxation, rng, known)
                value = float(objective(shares[last], weakest_gain(chosen, beamformer)))
                if value < lowest:
                    best, lowest = beamformer, value
            trace.append(lowest)
        return problem.plan(
            best,
            positions,
            steps=len(trace),
            stop_reason="every size solved or ruled out",
            objective_trace=tuple(trace),
        )


def greedy_order(channels: ComplexArray) -> IntArray:
    """The users in order: the strongest, then each time the largest projection on those before.

    Users whose channel is zero are left out.
    """
    powers = np.linalg.norm(channels, axis=1) ** 2
    waiting = powers > 0
    outside, projections = channels.copy(), np.zeros(len(channels))
    order: list[int] = []
    while waiting.any():
        user = int(np.where(waiting, projections if order else powers, -1).argmax())
        order.append(user)
        waiting[user] = False
        # Gram-Schmidt: a user inside the span so far adds no direction to it.
        if (norm := np.linalg.norm(outside[user])) ** 2 > 1e-18 * powers[user]:
            direction = outside[user] / norm
            along = outside @ direction.conj()
            projections += np.abs(along) ** 2
            outside -= np.outer(along, direction)
    return np.array(order, dtype=np.int64)
