"""Maximum ratio combining on the fixed array."""

from typing import ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.objective.selection import best_threshold
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import ON_FIXED_ARRAY, PlannerOptions
from ota_strategy.planners.whitened import on_whitened_channel
from ota_strategy.problem import Problem

# So many gains are worked out at once, which the processor's cache holds.
_MOST_GAINS = 2**15


class MaximumRatio(PlannerOptions):
    """The planner `mrt`: q is matched to one user, and selection is exact. It has no options."""

    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    @on_whitened_channel()
    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Try each user's channel as the beamformer, and keep the one with the lowest r."""
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        steps = int(channels.any(axis=1).sum())
        return problem.plan(best_matched(channels, problem.shares), positions, steps=steps)


def best_matched(channels: ComplexArray, shares: FloatArray) -> ComplexArray:
    """Of the beamformers that are matched to one user, that with the lowest r.

    The scaled `channels` have shape (..., users, antennas), and the result (..., antennas).
    """
    norms = np.linalg.norm(channels, axis=-1, keepdims=True)
    # A user whose paths cancel on the fixed array has no beam, and that may be so for all.
    beams = np.divide(channels, norms, out=np.ones_like(channels), where=norms > 0)
    step = max(_MOST_GAINS // norms.size, 1)
    parts = (beams[..., first : first + step, :] for first in range(0, len(shares), step))
    gains = (np.abs(part.conj() @ channels.swapaxes(-1, -2)) ** 2 for part in parts)
    values = np.concatenate([best_threshold(each, shares)[1] for each in gains], axis=-1)
    best = np.where(norms[..., 0] > 0, values, np.inf).argmin(axis=-1)
    return np.asarray(beams[*np.indices(best.shape, sparse=True), best])
