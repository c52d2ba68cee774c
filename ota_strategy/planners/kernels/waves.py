"""Channels and their derivatives, laid out so that the loops over users vectorise."""

from typing import Any, NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums
from ota_strategy.planners.kernels.state import Scene, SingleArray

# A bare Python number would turn a single-precision loop into a double-precision one.
single = np.float32
# Arrays are padded to a multiple of this many entries, so that they fill whole SIMD vectors.
LANES = 16


class PackedPaths(NamedTuple):
    """Some users' paths in single precision. Column l * width + k holds path l of user k.

    Attributes
    ----------
    paths : shape (6, columns)
        Re and Im of the gain, the two direction cosines, and two rows of scratch.
    steering : shape (2, antennas, columns)
        Re and Im of exp(j 2 pi d . p); on a fixed array, of the channel.
    arrivals : shape (3, width)
        Re and Im of z_u, and a row of scratch. Zeros pad the users to `width`.
    """

    paths: SingleArray
    steering: SingleArray
    arrivals: SingleArray


@compiled
def phasor(turns: Any) -> tuple[Any, Any]:
    """cos and sin of 2 pi `turns`, to about 1e-6. NumPy's cos and sin would not vectorise."""
    half = single(np.pi) * (turns - np.rint(turns))
    square = half * half
    sine = single(1 / 362880) - square * single(1 / 39916800)
    sine = single(1 / 120) - square * (single(1 / 5040) - square * sine)
    sine = half * (single(1) - square * (single(1 / 6) - square * sine))
    cosine = single(1 / 40320) - square * single(1 / 3628800)
    cosine = single(1 / 24) - square * (single(1 / 720) - square * cosine)
    cosine = single(1) - square * (single(1 / 2) - square * cosine)
    return single(1) - single(2) * sine * sine, single(2) * sine * cosine


@compiled
def pack_paths(scene: Scene, users: IntArray) -> PackedPaths:
    """The paths of `users`, packed for `receive` and `pull_back`."""
    antennas, paths = len(scene.bounds.anchor), scene.directions.shape[1]
    width = -(-len(users) // LANES) * LANES
    packed = PackedPaths(
        np.zeros((6, paths * width), single),
        np.zeros((2, antennas, paths * width), single),
        np.zeros((3, width), single),
    )
    for place in range(len(users)):
        user = users[place]
        if scene.movable:
            for path in range(paths):
                column = path * width + place
                packed.paths[0, column] = scene.gains[user, path].real
                packed.paths[1, column] = scene.gains[user, path].imag
                packed.paths[2, column] = scene.directions[user, path, 0]
                packed.paths[3, column] = scene.directions[user, path, 1]
        else:
            packed.paths[0, place] = 1
            for antenna in range(antennas):
                packed.steering[0, antenna, place] = scene.gains[user, antenna].real
                packed.steering[1, antenna, place] = scene.gains[user, antenna].imag
    return packed


@compiled
def receive(packed: PackedPaths, point: SingleArray, unit: float) -> None:
    """Fill `packed.arrivals` with w^H h_u(p) for point = [Re w, Im w, x / unit, y / unit]."""
    paths, steering, arrivals = packed
    _, antennas, columns = steering.shape
    width = arrivals.shape[1]
    for column in range(columns):
        paths[4, column] = paths[5, column] = 0
    for antenna in range(antennas):
        if len(point) > 2 * antennas:
            x = single(unit) * point[2 * antennas + antenna]
            y = single(unit) * point[3 * antennas + antenna]
            for column in range(columns):
                cosine, sine = phasor(paths[2, column] * x + paths[3, column] * y)
                steering[0, antenna, column] = cosine
                steering[1, antenna, column] = sine
        real, imag = point[antenna], point[antennas + antenna]
        for column in range(columns):
            cosine, sine = steering[0, antenna, column], steering[1, antenna, column]
            paths[4, column] += real * cosine + imag * sine
            paths[5, column] += real * sine - imag * cosine
    for user in range(width):
        arrivals[0, user] = arrivals[1, user] = 0
    for first in range(0, columns, width):
        for user in range(width):
            at = np.uint64(first + user)  # Unsigned, so that numba adds no wrap-around test.
            arrivals[0, user] += paths[0, at] * paths[4, at] - paths[1, at] * paths[5, at]
            arrivals[1, user] += paths[0, at] * paths[5, at] + paths[1, at] * paths[4, at]


@compiled_sums
def pull_back(packed: PackedPaths, point: SingleArray, unit: float, gradient: SingleArray) -> None:
    """Fill `gradient` with that of Re sum_u c_u z_u at `point`.

    Call `receive` first, and then write the coefficients c_u over `packed.arrivals`.
    """
    paths, steering, pulls = packed
    _, antennas, columns = steering.shape
    width = pulls.shape[1]
    for first in range(0, columns, width):
        for user in range(width):
            at = np.uint64(first + user)
            paths[4, at] = paths[0, at] * pulls[0, user] - paths[1, at] * pulls[1, user]
            paths[5, at] = paths[0, at] * pulls[1, user] + paths[1, at] * pulls[0, user]
    for antenna in range(antennas):
        sum_real = sum_imag = along_x = along_y = single(0)
        weight_real, weight_imag = point[antenna], point[antennas + antenna]
        for column in range(columns):
            cosine, sine = steering[0, antenna, column], steering[1, antenna, column]
            real = paths[4, column] * cosine - paths[5, column] * sine
            imag = paths[4, column] * sine + paths[5, column] * cosine
            sum_real += real
            sum_imag += imag
            turn = weight_imag * real - weight_real * imag
            along_x += turn * paths[2, column]
            along_y += turn * paths[3, column]
        gradient[antenna], gradient[antennas + antenna] = sum_real, sum_imag
        if len(point) > 2 * antennas:
            gradient[2 * antennas + antenna] = 2 * np.pi * unit * along_x
            gradient[3 * antennas + antenna] = 2 * np.pi * unit * along_y


@compiled
def channel_at(scene: Scene, user: int, positions: FloatArray, antenna: int) -> complex:
    """One user's channel to one antenna."""
    if not scene.movable:
        return complex(scene.gains[user, antenna])
    x, y = positions[antenna, 0], positions[antenna, 1]
    total = 0j
    for path in range(scene.directions.shape[1]):
        turns = scene.directions[user, path, 0] * x + scene.directions[user, path, 1] * y
        cosine, sine = phasor(turns)
        total += scene.gains[user, path] * complex(cosine, sine)
    return total
