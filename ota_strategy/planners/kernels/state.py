"""A problem (`Scene`) and a candidate plan (`Draft`), as the arrays that compiled code takes.

The kernels replace the unit beamformer q and the weakest amplitude t by the weights w = q / t, and
scale each channel h_u to about unit norm. User u is served if its received amplitude, the modulus
of its arrival z_u = w^H h_u, reaches its demand b_u. The objective is then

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
    """The fields of a `Region`. `anchor` has shape (antennas, 2) even with no travel limit."""

    size: tuple[float, float]
    spacing: tuple[float, float]
    per_axis: bool
    max_travel: float
    anchor: FloatArray


class Scene(NamedTuple):
    """A planning problem, reduced to the users whose channel is not zero.

    Attributes
    ----------
    gains : shape (users, paths), or (users, antennas) unless `movable`
        Scaled so that ||h_u|| is 1, on average over layouts.
    directions : shape (users, paths, 2)
        The paths' direction cosines; zeros unless `movable`.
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
    """A candidate plan, which the kernels change in place. It may break constraints slightly.

    Attributes
    ----------
    weights, positions : shapes (antennas,) and (antennas, 2)
        The weights w, and the layout p in wavelengths.
    selected, multipliers, arrivals : shape (users,)
        The selection E, the demands' Lagrange multipliers alpha_u, and z_u = w^H h_u.
        At a local optimum, w = sum_u alpha_u h_u conj(z_u) / |z_u|.
    """

    weights: ComplexArray
    positions: FloatArray
    selected: BoolArray
    multipliers: FloatArray
    arrivals: ComplexArray


@compiled
def copy_draft(source: Draft, target: Draft) -> None:
    """Overwrite `target` with `source`."""
    # The kernels use loops throughout, because numba takes seconds to compile an array expression.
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
    """The indices that sort `keys`, by Shell sort. `np.argsort` takes seconds to compile."""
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
def omission_cost(scene: Scene, share: float) -> float:
    """The term 4 (1 - s)^2 of r. If everyone must be selected it is constant, and counts as 0."""
    return 0.0 if scene.everyone else 4 * (1 - share) * (1 - share)


@compiled
def power(value: complex) -> float:
    """|value|^2."""
    return value.real * value.real + value.imag * value.imag


@compiled
def modulus(value: complex) -> float:
    """|value| plus 1e-150, so that one can divide by it. It is several times faster than `abs`."""
    return float(np.sqrt(power(value))) + 1e-150


@compiled
def energy(values: ComplexArray) -> float:
    """||values||^2."""
    total = 0.0
    for index in range(len(values)):
        total += power(values[index])
    return total
