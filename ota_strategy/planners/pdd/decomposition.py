"""Penalty dual decomposition (PDD), compiled.

The inner loop has three blocks, for selection, beamformer and positions. Each aims to lower

    L = r(E, w) / r_0 + sum_u omega_u |gamma_u - w^H h_u(p) + kappa lambda_u|^2 / (2 kappa)

where |gamma_u| >= b_u for the selected users. r_0 is the lowest r so far, so the first term is
the tangent of log r; the logarithm itself has no floor as w shrinks. The outer loop takes a dual
step while the residual falls, and shrinks the penalty parameter kappa when it does not.
"""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry, compiled_sums
from ota_strategy.planners.kernels.spacing import confine
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    energy,
    members,
    modulus,
    omission_cost,
    power,
    rising_order,
)
from ota_strategy.planners.kernels.waves import channel_at, phasor

TOLERANCE = 1e-5
_MAX_STEPS = 200
_INNER_STEPS = 2
_SHRINK = 0.7
_CONJUGATE_STEPS = 5
_BACKTRACKS = 4
_NEAR = 1.2


class Split(NamedTuple):
    """The variables that PDD adds to a draft.

    Attributes
    ----------
    channels : shape (users, antennas)
        The channels h_u(p) at the draft's layout.
    copies, duals, emphasis : shape (users,)
        The copies gamma_u of the arrivals, their duals lambda_u, and the weights omega_u.
    """

    channels: ComplexArray
    copies: ComplexArray
    duals: ComplexArray
    emphasis: FloatArray


@compiled_entry
def decompose(scene: Scene, draft: Draft, softness: float) -> FloatArray:
    """Run PDD on a draft with a feasible layout, in place, starting from its multipliers.

    `softness` is the first kappa times twice the noise term's part of r, so it suits any SNR.
    Returns r after exact selection, and the residual, for each outer step: shape (steps, 2).
    """
    users, antennas = len(draft.selected), len(draft.weights)
    split = Split(
        np.zeros((users, antennas), np.complex128),
        np.zeros(users, np.complex128),
        np.zeros(users, np.complex128),
        np.zeros(users),
    )
    steer(scene, draft.positions, split.channels)
    penalty, lowest_r = _start(scene, draft, split, softness)
    trace, steps, tolerance, length = np.zeros((_MAX_STEPS, 2)), 0, np.inf, 1 / (4.0 * users)
    while steps < _MAX_STEPS:
        for _ in range(_INNER_STEPS):
            near, slope = selection_block(scene, draft, split, penalty, lowest_r)
            beamformer_block(draft, split, near, penalty, slope)
            if scene.movable:
                length = position_block(scene, draft, split, near, penalty, length)
            for user in range(users):
                draft.arrivals[user] = combine(split.channels, user, draft.weights)
        selection_block(scene, draft, split, penalty, lowest_r)
        residual = 0.0
        for user in range(users):
            apart = draft.selected[user] * modulus(split.copies[user] - draft.arrivals[user])
            residual = max(residual, apart * np.sqrt(split.emphasis[user]))
        trace[steps, 0], trace[steps, 1] = _exact_objective(scene, draft), residual
        lowest_r, steps = min(lowest_r, trace[steps, 0]), steps + 1
        if residual < TOLERANCE:
            break
        if residual <= tolerance:
            for user in range(users):
                split.duals[user] += (split.copies[user] - draft.arrivals[user]) * (1 / penalty)
                split.duals[user] *= draft.selected[user]
        else:
            penalty *= _SHRINK
        tolerance = 0.9 * residual
    return trace[:steps]


@compiled
def _start(scene: Scene, draft: Draft, split: Split, softness: float) -> tuple[float, float]:
    """Set omega and lambda, and return the first kappa and r_0."""
    noise, share = energy(draft.weights), 0.0
    for user in range(len(draft.selected)):
        share += scene.shares[user] * draft.selected[user]
    lowest_r = omission_cost(scene, share) + noise / share**2
    slope = 1 / (lowest_r * share**2)
    penalty = softness / (2 * slope * noise)
    for user in range(len(draft.selected)):
        demand = scene.demands[user]
        arrival = draft.arrivals[user] = combine(split.channels, user, draft.weights)
        split.emphasis[user] = 1 / max(demand**2, noise / (2 * len(draft.weights)))
        dual = 2 * slope * draft.multipliers[user] / split.emphasis[user]
        split.duals[user] = arrival * (dual / modulus(arrival))
        # A shift kappa lambda beyond the demand would flip that user's phase.
        penalty = min(penalty, 0.5 * demand / dual)
    return penalty, lowest_r


@compiled
def _exact_objective(scene: Scene, draft: Draft) -> float:
    """r for the draft's beamformer and layout, with the best prefix of users."""
    needs = np.zeros(len(draft.selected))
    for user in range(len(needs)):
        needs[user] = scene.demands[user] / modulus(draft.arrivals[user])
    noise, share, lowest = energy(draft.weights), 0.0, np.inf
    for user in rising_order(needs):
        share += scene.shares[user]
        value = omission_cost(scene, share) + noise * (needs[user] / share) ** 2
        lowest = value if scene.everyone else min(lowest, value)
    return lowest


@compiled_sums
def combine(channels: ComplexArray, user: int, weights: ComplexArray) -> complex:
    """The arrival w^H h_u of one user."""
    total = 0j
    for antenna in range(len(weights)):
        total += weights[antenna].conjugate() * channels[user, antenna]
    return total


@compiled
def selection_block(
    scene: Scene, draft: Draft, split: Split, penalty: float, lowest_r: float
) -> tuple[IntArray, float]:
    """Update E and gamma, by the best prefix of the users in order of cost per sample.

    Returns the selected users nearly as weak as the weakest, and dL / d||w||^2. The others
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
        value = (omission_cost(scene, share) + noise / share**2) / lowest_r + cost
        if scene.everyone or value <= lowest:
            lowest, count, slope = value, rank + 1, 1 / (lowest_r * share**2)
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
    """Update w, by a ridge regression to gamma + kappa lambda.

    Conjugate gradients from the last w cost users x antennas a step, at any size of array.
    """
    weights, ridge = draft.weights, 2 * penalty * slope
    residual = np.zeros(len(weights), np.complex128)
    direction = np.zeros(len(weights), np.complex128)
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
    """Update p, by minimising a quadratic upper bound on the squares over the linearised region.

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
                    positions[antenna, 0] = layout[antenna, 0]
                    positions[antenna, 1] = layout[antenna, 1]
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
