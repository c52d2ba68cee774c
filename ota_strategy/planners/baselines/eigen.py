"""The principal eigenvector as the beamformer of the fixed array."""

from typing import ClassVar

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.propagation.links import through
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import ON_FIXED_ARRAY, PlannerOptions
from ota_strategy.problem import Problem


class Eigenvector(PlannerOptions):
    """The planner `eigen`: everyone transmits, and q is the principal eigenvector of sum h_u h_u^H.

    That q maximises the users' total gain, sum_u |q^H h_u|^2, so strong users count most. Each
    subcarrier has its own. The hardware keeps its default configuration, and there are no options.
    """

    wideband: ClassVar[bool] = True
    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Select every user whose gain is not zero."""
        positions = problem.fixed_layout()
        channels = problem.rows().means(positions)
        beamformers = principal_eigenvector(channels)
        users = np.flatnonzero(through(beamformers, channels).all(axis=0))
        return problem.plan(beamformers, positions, users if len(users) else None)


def principal_eigenvector(channels: ComplexArray) -> ComplexArray:
    """That of sum_u h_u h_u^H, shape (..., antennas), for `channels` (..., users, antennas)."""
    return np.asarray(np.linalg.eigh(channels.swapaxes(-1, -2) @ channels.conj())[1][..., -1])
