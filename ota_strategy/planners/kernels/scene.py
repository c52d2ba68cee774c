"""From a `Problem` to the arrays of the kernels."""

import math

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from ota_strategy.planners.kernels.state import Bounds, Scene
from ota_strategy.problem import Problem

_KEPT_BITS = 24


def heard_users(problem: Problem) -> IntArray:
    """The users whose channel is not zero: those of the scene, in its order."""
    return np.flatnonzero(np.linalg.norm(problem.scaled_channel.gains, axis=1))


def make_scene(problem: Problem, everyone: bool) -> Scene:
    heard = heard_users(problem)
    channel = problem.scaled_channel.of_users(heard)
    norms = np.linalg.norm(channel.gains, axis=1)
    directions = np.zeros((len(heard), 1, 2))
    if isinstance(channel, PathChannel):
        norms = norms * math.sqrt(problem.antennas)
        directions = np.array(channel.directions, dtype=float, order="C")
    # A search amplifies rounding errors. Cutting off the last bits keeps a change of units,
    # which alters only those, from leading it to another plan.
    gains = (channel.gains / norms[:, None]).astype(np.complex64).astype(complex, order="C")
    return Scene(
        gains,
        directions,
        _rounded(1 / norms),
        problem.shares[heard],
        problem.movable,
        everyone,
        bounds_of(problem.region or Region(), problem.antennas),
    )


def _rounded(values: FloatArray) -> FloatArray:
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissas, _KEPT_BITS)), exponents - _KEPT_BITS))


def bounds_of(region: Region, antennas: int) -> Bounds:
    # Exact types and memory order, since numba would compile again for any other.
    anchor = np.zeros((antennas, 2))
    if region.anchor is not None:
        anchor[:] = region.anchor
    return Bounds(
        (float(region.size[0]), float(region.size[1])),
        (float(region.spacing[0]), float(region.spacing[1])),
        bool(region.rule == "per_axis"),
        math.inf if region.anchor is None else float(region.max_travel),
        anchor,
    )
