"""The principal eigenvector as the beamformer of the fixed array."""

from typing import ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.propagation.links import through
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import ON_FIXED_ARRAY, PlannerOptions
from ota_strategy.planners.whitened import on_whitened_channel
from ota_strategy.problem import Problem


class Eigenvector(PlannerOptions):
    """The planner `eigen`: everyone transmits, and q is the principal eigenvector.

    It is that of sum_u P_u h_u h_u^H, and so maximises the total received power, in which strong
    users count most. Each subcarrier has its own. The hardware keeps its default configuration.
    """

    wideband: ClassVar[bool] = True
    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    @on_whitened_channel()
    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Select every user whose gain is not zero."""
        positions = problem.fixed_layout()
        channels = problem.rows().means(positions)
        beamformers = principal_eigenvector(channels, problem)
        users = np.flatnonzero(through(beamformers, channels).all(axis=0))
        return problem.plan(beamformers, positions, users if len(users) else None)


def principal_eigenvector(channels: ComplexArray, problem: Problem) -> ComplexArray:
    """That of sum_u P_u h_u h_u^H, shape (..., antennas), for `channels` (..., users, antennas)."""
    covariance = (channels.swapaxes(-1, -2) * problem.max_power) @ channels.conj()
    return np.asarray(np.linalg.eigh(covariance)[1][..., -1])
