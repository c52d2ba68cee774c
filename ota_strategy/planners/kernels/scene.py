"""Convert a `Problem` to the arrays that the kernels take."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Channel, arrays_of, of_users, peak_gains
from channel_sim.geometry import Region
from ota_strategy.planners.kernels.relocation import MIN_JUMP
from ota_strategy.planners.kernels.state import Bounds, Draft, Scene
from ota_strategy.problem import Problem

_KEPT_BITS = 24


def heard_users(problem: Problem) -> IntArray:
    """The users whose channel is not zero. A scene holds these, in this order."""
    return np.flatnonzero(peak_gains(problem.scaled_channel, problem.antennas))


def make_scene(problem: Problem, everyone: bool) -> Scene:
    """The problem as a `Scene`. With `everyone`, all its users must be selected."""
    heard = heard_users(problem)
    gains, directions = kernel_arrays(of_users(problem.scaled_channel, heard))
    norms = np.linalg.norm(gains, axis=1) * math.sqrt(problem.antennas if problem.movable else 1)
    # A search amplifies rounding errors. Cutting off the last bits keeps a change of units,
    # which alters only those, from leading it to another plan.
    gains = (gains / norms[:, None]).astype(np.complex64).astype(complex, order="C")
    return Scene(
        gains,
        directions,
        _rounded(1 / norms),
        problem.shares[heard],
        problem.movable,
        everyone,
        bounds_of(problem.region or Region(), problem.antennas),
    )


def kernel_arrays(channel: Channel) -> tuple[ComplexArray, FloatArray]:
    """A scene's gains and directions. Raises UnsupportedChannelError if none fit the channel."""
    gains, directions = arrays_of(channel)
    directions = np.zeros((len(gains), 1, 2)) if directions is None else directions
    return np.array(gains, complex, order="C"), np.array(directions, float, order="C")


def _rounded(values: FloatArray) -> FloatArray:
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissas, _KEPT_BITS)), exponents - _KEPT_BITS))


def bounds_of(region: Region, antennas: int) -> Bounds:
    """The region as `Bounds`."""
    # The types and the memory order are fixed, since numba would compile again for any other.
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


def blank_draft(scene: Scene) -> Draft:
    """A draft of zeros, with the scene's sizes."""
    users, antennas = len(scene.shares), len(scene.bounds.anchor)
    return Draft(
        weights=np.zeros(antennas, complex),
        positions=np.zeros((antennas, 2)),
        selected=np.zeros(users, bool),
        multipliers=np.zeros(users),
        arrivals=np.zeros(users, complex),
    )


def draft_objective(scene: Scene, draft: Draft) -> float:
    """r of a draft that meets its demands, counted as the kernels count it."""
    share = scene.shares[draft.selected].sum()
    noise = np.linalg.norm(draft.weights) ** 2 / share**2
    return float(noise if scene.everyone else 4 * (1 - share) ** 2 + noise)


def can_relocate(region: Region | None) -> bool:
    """Whether antennas may travel far enough for the move that relocates them."""
    return region is not None and (region.anchor is None or region.max_travel > MIN_JUMP)
