"""PDD's inner loop: three blocks, each of which aims to lower

    L = r(E, w) / r_0 + sum_u omega_u |gamma_u - w^H h_u(p) + kappa lambda_u|^2 / (2 kappa)

where |gamma_u| >= b_u for the selected users. r_0 is the lowest r so far, so the first term is
the tangent of log r; the logarithm itself has no floor as w shrinks.
"""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums
from ota_strategy.planners.kernels.spacing import confine
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    energy,
    members,
    modulus,
    omission,
    power,
    rising_order,
)
from ota_strategy.planners.kernels.waves import channel_at, phasor

_CONJUGATE_STEPS = 5
_BACKTRACKS = 4
_NEAR = 1.2


class Split(NamedTuple):
    """PDD's own variables.

    Attributes
    ----------
    channels : shape (users, antennas)
        h_u(p).
    copies, duals, emphasis : shape (users,)
        gamma_u, lambda_u and omega_u.
    """

    channels: ComplexArray
    copies: ComplexArray
    duals: ComplexArray
    emphasis: FloatArray


@compiled_sums
def combine(channels: ComplexArray, user: int, weights: ComplexArray) -> complex:
    """w^H h_u."""
    total = 0j
    for antenna in range(len(weights)):
        total += weights[antenna].conjugate() * channels[user, antenna]
    return total


@compiled
def selection_block(
    scene: Scene, draft: Draft, split: Split, penalty: float, record: float
) -> tuple[IntArray, float]:
    """E and gamma: the best prefix by cost per sample. `record` is r_0.

    Returns the selected users nearly as weak as the weakest, and dL / d||w||^2. The rest
    constrain nothing, and in the next two blocks they would only hold w and p where they are.
    """
    costs = np.zeros(len(draft.selected))
    for user in range(len(costs)):
        free = draft.arrivals[user] - penalty * split.duals[user] + 1e-100
        deficit = max(scene.demands[user] - modulus(free), 0.0)
        costs[user] = split.emphasis[user] * deficit**2 / (2 * penalty * scene.shares[user])
        split.copies[user] = free * (1 + deficit / modulus(free))
    order, noise = rising_order(costs), energy(draft.weights)
    share, cost, lowest, count, slope = 0.0, 0.0, np.inf, 0, 0.0
    for rank in range(len(order)):
        share += scene.shares[order[rank]]
        cost += costs[order[rank]] * scene.shares[order[rank]]
        value = (omission(scene, share) + noise / share**2) / record + cost
        if scene.everyone or value <= lowest:
            lowest, count, slope = value, rank + 1, 1 / (record * share**2)
    near, tightest = np.zeros(len(order), np.bool_), np.inf
    for rank in range(count):
        tightest = min(tightest, modulus(split.copies[order[rank]]) / scene.demands[order[rank]])
    for rank in range(len(order)):
        user = order[rank]
        draft.selected[user] = rank < count
        level = modulus(split.copies[user]) / scene.demands[user]
        near[user] = rank < count and level < _NEAR * tightest
    return members(near), slope


@compiled
def beamformer_block(
    draft: Draft, split: Split, users: IntArray, penalty: float, slope: float
) -> None:
    """w: a ridge regression to gamma + kappa lambda.

    Conjugate gradients from the last w cost users x antennas a step, at any size of array.
    """
    weights, ridge = draft.weights, 2 * penalty * slope
    residual, direction = (
        np.zeros(len(weights), np.complex128),
        np.zeros(len(weights), np.complex128),
    )
    image = np.zeros(len(weights), np.complex128)
    for user in users:
        error = split.copies[user] + penalty * split.duals[user] - draft.arrivals[user]
        _accumulate(residual, split, user, error)
    for antenna in range(len(weights)):
        residual[antenna] -= ridge * weights[antenna]
        direction[antenna] = residual[antenna]
    for _ in range(_CONJUGATE_STEPS):
        remaining = energy(residual)
        if remaining <= 1e-24 * ridge**2 * energy(weights):
            break
        for antenna in range(len(weights)):
            image[antenna] = ridge * direction[antenna]
        curvature = ridge * energy(direction)
        for user in users:
            change = combine(split.channels, user, direction)
            curvature += split.emphasis[user] * power(change)
            _accumulate(image, split, user, change)
        for antenna in range(len(weights)):
            weights[antenna] += remaining / curvature * direction[antenna]
            residual[antenna] -= remaining / curvature * image[antenna]
        carry = energy(residual) / remaining
        for antenna in range(len(weights)):
            direction[antenna] = residual[antenna] + carry * direction[antenna]


@compiled
def _accumulate(total: ComplexArray, split: Split, user: int, error: complex) -> None:
    factor = split.emphasis[user] * error.conjugate()
    for antenna in range(len(total)):
        total[antenna] += factor * split.channels[user, antenna]


@compiled
def position_block(
    scene: Scene, draft: Draft, split: Split, users: IntArray, penalty: float, length: float
) -> float:
    """p: minimise a quadratic upper bound on the squares over the linearised region.

    `length` is the inverse of the bound's curvature, found by backtracking; returns the next one.
    """
    weights, positions = draft.weights, draft.positions
    gradient, before = np.zeros((len(weights), 2)), 0.0
    for user in users:
        error = combine(split.channels, user, weights) - split.copies[user]
        error -= penalty * split.duals[user]
        before += split.emphasis[user] * power(error)
        for path in range(scene.directions.shape[1]):
            pull = 4 * np.pi * split.emphasis[user] * error.conjugate() * scene.gains[user, path]
            way_x, way_y = scene.directions[user, path, 0], scene.directions[user, path, 1]
            for antenna in range(len(weights)):
                cosine, sine = phasor(way_x * positions[antenna, 0] + way_y * positions[antenna, 1])
                slope = -(pull * weights[antenna].conjugate() * complex(cosine, sine)).imag
                gradient[antenna, 0] += slope * way_x
                gradient[antenna, 1] += slope * way_y

    layout = np.zeros((len(weights), 2))
    for _ in range(_BACKTRACKS):
        for antenna in range(len(weights)):
            for axis in range(2):
                layout[antenna, axis] = positions[antenna, axis] - length * gradient[antenna, axis]
        if confine(scene.bounds, positions, layout):
            bound, after = before, 0.0
            for antenna in range(len(weights)):
                for axis in range(2):
                    step = layout[antenna, axis] - positions[antenna, axis]
                    bound += step * (gradient[antenna, axis] + step / (2 * length))
            for user in users:
                error = -split.copies[user] - penalty * split.duals[user]
                for antenna in range(len(weights)):
                    error += weights[antenna].conjugate() * channel_at(scene, user, layout, antenna)
                after += split.emphasis[user] * power(error)
            if after < min(bound, before):
                for antenna in range(len(weights)):
                    positions[antenna, 0], positions[antenna, 1] = (
                        layout[antenna, 0],
                        layout[antenna, 1],
                    )
                steer(scene, positions, split.channels)
                return 1.2 * length
        length /= 2
    return length


@compiled
def steer(scene: Scene, positions: FloatArray, channels: ComplexArray) -> None:
    """Fill `channels` with h_u(p)."""
    for user in range(len(channels)):
        for antenna in range(len(positions)):
            channels[user, antenna] = channel_at(scene, user, positions, antenna)
