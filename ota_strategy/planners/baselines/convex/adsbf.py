"""Alternating device selection and beamforming."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from ota_strategy.objective.selection import best_selection
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.convex.max_min import MaxMinOptions, relaxed
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.planners.whitened import on_whitened_channel
from ota_strategy.problem import Problem


class Adsbf(MaxMinOptions):
    """The planner `adsbf`, after Kalarde et al. (arXiv 2302.14336).

    On the fixed array, it selects everyone, and then alternates max-min beamforming with selection.

    Parameters
    ----------
    max_steps
        The most alternations. They end sooner once the selection repeats.
    randomisations, sca_starts, sca_steps, tolerance
        The options of the max-min beamformer, as for `gsds`.
    """

    max_steps: int = Field(default=30, ge=1, le=10_000)
    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    @on_whitened_channel()
    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Alternate until the selection repeats."""
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        users = np.flatnonzero(np.linalg.norm(channels, axis=1))
        if len(users) == 0:
            return problem.plan(np.ones(problem.antennas), positions, stop_reason="no channel")
        beamformer, trace, reason = None, [], "step limit"
        for _ in range(self.max_steps):
            chosen = channels[users]
            # The last beamformer competes, so r never rises.
            beamformer = self.max_min_beamformer(chosen, relaxed(chosen), rng, known=beamformer)
            selection = best_selection(np.abs(channels @ beamformer.conj()) ** 2, problem.shares)
            trace.append(selection.objective)
            if np.array_equal(selection.users, users):
                reason = "selection repeats"
                break
            users = selection.users
        assert beamformer is not None
        return problem.plan(
            beamformer,
            positions,
            steps=len(trace),
            stop_reason=reason,
            objective_trace=tuple(trace),
        )
