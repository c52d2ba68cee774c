"""A problem and a candidate plan, as the plain arrays that compiled code takes.

The kernels work with w = q / t in place of the unit beamformer q and the weakest gain t, and with
channels h_u of about unit norm. User u is then served if |w^H h_u| reaches its demand b_u, and

    r = 4 (1 - s)^2 + ||w||^2 / s^2.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled

SingleArray = NDArray[np.float32]
BoolArray = NDArray[np.bool_]


class Bounds(NamedTuple):
    """A `Region`. `anchor` has shape (antennas, 2) even where `max_travel` is infinite."""

    size: tuple[float, float]
    spacing: tuple[float, float]
    per_axis: bool
    max_travel: float
    anchor: FloatArray


class Scene(NamedTuple):
    """The users that have a channel, and the rules.

    Attributes
    ----------
    gains : shape (users, paths), or (users, antennas) unless `movable`
        Scaled so that ||h_u|| is 1, on average over layouts.
    directions : shape (users, paths, 2)
    demands, shares : shape (users,)
        b_u, the inverse of the scaled channel's norm, and S_u / S.
    everyone
        Whether all users must be selected.
    """

    gains: ComplexArray
    directions: FloatArray
    demands: FloatArray
    shares: FloatArray
    movable: bool
    everyone: bool
    bounds: Bounds


class Draft(NamedTuple):
    """A plan in the making, changed in place. It may break its constraints slightly.

    Attributes
    ----------
    weights, positions : shapes (antennas,) and (antennas, 2)
        w and p.
    selected, multipliers, arrivals : shape (users,)
        E, the multipliers alpha_u of the demands, and z_u = w^H h_u.
        At a local optimum, w = sum_u alpha_u h_u conj(z_u) / |z_u|.
    """

    weights: ComplexArray
    positions: FloatArray
    selected: BoolArray
    multipliers: FloatArray
    arrivals: ComplexArray


@compiled
def copy_draft(source: Draft, target: Draft) -> None:
    # Loops here and throughout: numba takes seconds to compile each array expression.
    for antenna in range(len(source.weights)):
        target.weights[antenna] = source.weights[antenna]
        target.positions[antenna, 0] = source.positions[antenna, 0]
        target.positions[antenna, 1] = source.positions[antenna, 1]
    for user in range(len(source.selected)):
        target.selected[user] = source.selected[user]
        target.multipliers[user] = source.multipliers[user]
        target.arrivals[user] = source.arrivals[user]


@compiled
def members(selected: BoolArray) -> IntArray:
    """The indices of the selected users."""
    users, count = np.zeros(len(selected), np.int64), 0
    for user in range(len(selected)):
        users[count] = user
        count += int(selected[user])
    return users[:count]


@compiled
def rising_order(keys: FloatArray) -> IntArray:
    """A Shell sort: `np.argsort` would add several seconds to the first compilation."""
    order, stride = np.zeros(len(keys), np.int64), len(keys)
    for index in range(len(keys)):
        order[index] = index
    while stride > 1:
        stride = stride // 3 + 1
        for index in range(stride, len(keys)):
            moving, place = order[index], index
            while place >= stride and keys[order[place - stride]] > keys[moving]:
                order[place] = order[place - stride]
                place -= stride
            order[place] = moving
    return order


@compiled
def omission(scene: Scene, share: float) -> float:
    """The part of r for users left out; 0 where it is a constant that would drown the rest."""
    return 0.0 if scene.everyone else 4 * (1 - share) * (1 - share)


@compiled
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def modulus(value: complex) -> float:
    """|value|, safe to divide by, and several times faster than `abs`."""
    return float(np.sqrt(power(value))) + 1e-150


@compiled
def energy(values: ComplexArray) -> float:
    total = 0.0
    for index in range(len(values)):
        total += power(values[index])
    return total
