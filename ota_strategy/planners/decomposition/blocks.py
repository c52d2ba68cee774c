"""The three blocks of PDD's inner loop: the selection, the beamformer and the positions."""

from typing import NamedTuple, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.planners.decomposition.projection import confine
from ota_strategy.planners.kernels.arrays import (
    FALSE,
    BoolArray,
    Draft,
    Model,
    Targets,
    energy,
    modulus,
    omission_cost,
    phasor,
    power,
)
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums

_CONJUGATE_STEPS = 5
_BACKTRACKS = 4
_NEAR = 1.2


class Split(NamedTuple):
    """The variables that PDD adds to a draft, and its scratch.

    Attributes
    ----------
    channels : shape (subcarriers, users, antennas)
        The channels h_u(p) at the draft's layout.
    copies, duals, emphasis : shape (subcarriers, users)
        The copies gamma_u of the arrivals, their duals lambda_u, and the weights omega_u.
    is_near : shape (subcarriers, users)
        The selected users who are nearly as weak as the weakest. The others constrain nothing,
        and in the last two blocks they would only hold w and p where they are.
    order : shape (users,)
        The users by rising `keys`.
    """

    channels: ComplexArray
    copies: ComplexArray
    duals: ComplexArray
    emphasis: FloatArray
    is_near: BoolArray
    order: IntArray
    keys: FloatArray
    noises: FloatArray
    vectors: ComplexArray
    steering: FloatArray
    layouts: FloatArray
    pools: FloatArray

    @classmethod
    def at(cls, channels: ComplexArray) -> Self:
        """A split of zeros for these channels."""
        subcarriers, users, antennas = channels.shape
        shape = subcarriers, users
        return cls(
            np.array(channels, complex, order="C"),
            np.zeros(shape, complex),
            np.zeros(shape, complex),
            np.zeros(shape),
            np.zeros(shape, bool),
            np.arange(users),
            np.zeros(users),
            np.zeros((subcarriers, users + 1)),
            np.zeros((3, antennas), complex),
            np.zeros((4, antennas + 32)),
            np.zeros((2, antennas, 2)),
            np.zeros((3, antennas)),
        )


@compiled
def sort_users(split: Split) -> None:
    """Sort `order` by insertion, since it changes little. `np.argsort` takes seconds to compile."""
    order, keys = split.order, split.keys
    for index in range(1, len(order)):
        moving, place = order[index], index
        while place > 0 and keys[order[place - 1]] > keys[moving]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moving


@compiled_sums
def combine(channel: ComplexArray, weights: ComplexArray) -> complex:
    """The arrival w^H h."""
    total = 0j
    for antenna in range(len(weights)):
        total += weights[antenna].conjugate() * channel[antenna]
    return total


@compiled
def selection_block(
    targets: Targets, draft: Draft, split: Split, penalty: float, lowest_r: float
) -> float:
    """Update E and gamma, by the best prefix of the users in order of cost per sample.

    Returns dL / d||w||^2.
    """
    (subcarriers, users), costs, share = draft.arrivals.shape, split.noises[0], 0.0
    for user in range(users):
        costs[user], share = 0.0, share + targets.shares[user] * draft.selected[user]
        for k in range(subcarriers):
            free = draft.arrivals[k, user] - penalty * split.duals[k, user] + 1e-100
            deficit = max(targets.demands[k, user] - modulus(free), 0.0)
            costs[user] += split.emphasis[k, user] * deficit**2 / (2 * penalty)
            split.copies[k, user] = free * (1 + deficit / modulus(free))
    for user in range(users):
        distortion = targets.distortions[user] / (lowest_r * share**2)
        is_barred = not (targets.selects or draft.selected[user])
        split.keys[user] = (
            np.inf if is_barred else (costs[user] + distortion) / targets.shares[user]
        )
    sort_users(split)
    noise, share, cost, lowest, count, slope = energy(draft.weights), 0.0, 0.0, np.inf, 0, 0.0
    for rank in range(users):
        user = split.order[rank]
        share, cost = share + targets.shares[user], cost + costs[user]
        noise += targets.distortions[user]
        value = (omission_cost(targets.selects, share) + noise / share**2) / lowest_r + cost
        if value <= lowest if targets.selects else draft.selected[user]:
            lowest, count, slope = value, rank + 1, 1 / (lowest_r * share**2)
    for rank in range(users):
        draft.selected[split.order[rank]] = rank < count
    for k in range(subcarriers):
        levels, tightest = split.keys, np.inf
        for user in range(users):
            levels[user] = power(split.copies[k, user]) / targets.demands[k, user] ** 2
            tightest = min(tightest, levels[user]) if draft.selected[user] else tightest
        for user in range(users):
            split.is_near[k, user] = draft.selected[user] and levels[user] < _NEAR**2 * tightest
    return slope


@compiled
def beamformer_block(draft: Draft, split: Split, k: int, penalty: float, slope: float) -> None:
    """Update a subcarrier's w, by a ridge regression to gamma + kappa lambda.

    Conjugate gradients from the last w cost users x antennas a step, at any size of array.
    """
    weights, channels, ridge = draft.weights[k], split.channels[k], 2 * penalty * slope
    residual, direction, image = split.vectors[0], split.vectors[1], split.vectors[2]
    for antenna in range(len(weights)):
        residual[antenna], direction[antenna] = -ridge * weights[antenna], 0
    for user in range(len(channels)):
        if split.is_near[k, user]:
            error = split.copies[k, user] + penalty * split.duals[k, user] - draft.arrivals[k, user]
            _accumulate(residual, split.emphasis[k, user] * error.conjugate(), channels[user])
    last = np.inf
    for _ in range(_CONJUGATE_STEPS):
        remaining = combine(residual, residual).real
        if remaining <= 1e-24 * ridge**2 * combine(weights, weights).real:
            break
        for antenna in range(len(weights)):
            direction[antenna] = residual[antenna] + remaining / last * direction[antenna]
            image[antenna] = ridge * direction[antenna]
        for user in range(len(channels)):
            if split.is_near[k, user]:
                change = combine(channels[user], direction)
                _accumulate(image, split.emphasis[k, user] * change.conjugate(), channels[user])
        length, last = remaining / combine(image, direction).real, remaining
        _accumulate(weights, complex(length), direction)
        _accumulate(residual, complex(-length), image)


@compiled
def _accumulate(total: ComplexArray, factor: complex, vector: ComplexArray) -> None:
    for index in range(len(total)):
        total[index] += factor * vector[index]


@compiled
def position_block(
    model: Model, draft: Draft, split: Split, penalty: float, length: float
) -> float:
    """Update p, by minimising a quadratic upper bound on the squares over the linearised region.

    `length` is the inverse of the bound's curvature, found by backtracking; returns the next one.
    The caller brings the split's channels up to date.
    """
    (subcarriers, paths, users), antennas = model.gains.shape, draft.weights.shape[1]
    gradient, layout, positions = split.layouts[0], split.layouts[1], draft.places[:antennas]
    cosines, sines = split.steering[0], split.steering[1]
    before = _squares(draft, split, penalty)
    for antenna in range(antennas):
        gradient[antenna, 0] = gradient[antenna, 1] = 0
    for user in range(users):
        for k in range(subcarriers if draft.selected[user] else 0):
            if not split.is_near[k, user]:
                continue
            error = _error(draft, split, k, user, penalty)
            pull = 4 * np.pi * split.emphasis[k, user] * error.conjugate()
            for path in range(paths):
                rates, row = model.rates[min(k, len(model.rates) - 1), 0], path * users + user
                rate_x, rate_y = rates[0, row], rates[1, row]
                gain = pull * model.gains[k, path, user]
                _steer_path(rate_x, rate_y, positions, split.steering)
                for antenna in range(antennas):
                    signal = complex(cosines[antenna], sines[antenna])
                    slope = -(gain * draft.weights[k, antenna].conjugate() * signal).imag
                    gradient[antenna, 0] += slope * rate_x
                    gradient[antenna, 1] += slope * rate_y

    for _ in range(_BACKTRACKS):
        for antenna in range(antennas):
            for axis in range(2):
                layout[antenna, axis] = positions[antenna, axis] - length * gradient[antenna, axis]
        if confine(model.freedom, model.limits[:antennas], positions, layout, split.pools):
            bound = before
            for antenna in range(antennas):
                for axis in range(2):
                    step = layout[antenna, axis] - positions[antenna, axis]
                    bound += step * (gradient[antenna, axis] + step / (2 * length))
            steer(model, layout, split, FALSE)
            if _squares(draft, split, penalty) < min(bound, before):
                for antenna in range(antennas):
                    positions[antenna, 0] = layout[antenna, 0]
                    positions[antenna, 1] = layout[antenna, 1]
                return 1.2 * length
        length /= 2
    return length


@compiled
def _error(draft: Draft, split: Split, k: int, user: int, penalty: float) -> complex:
    """w^H h - gamma - kappa lambda."""
    arrival = combine(split.channels[k, user], draft.weights[k])
    return complex(arrival - split.copies[k, user] - penalty * split.duals[k, user])


@compiled
def _squares(draft: Draft, split: Split, penalty: float) -> float:
    total = 0.0
    for k in range(len(draft.weights)):
        for user in range(len(draft.selected)):
            if split.is_near[k, user]:
                total += split.emphasis[k, user] * power(_error(draft, split, k, user, penalty))
    return total


@compiled
def _steer_path(rate_x: float, rate_y: float, layout: FloatArray, steering: FloatArray) -> None:
    for antenna in range(len(layout)):
        turns = rate_x * layout[antenna, 0] + rate_y * layout[antenna, 1]
        steering[0, antenna], steering[1, antenna] = phasor(turns)


@compiled
def steer(model: Model, places: FloatArray, split: Split, everyone: bool) -> None:
    """Fill the split's channels with h_u(p), for `everyone` or else the near users."""
    (subcarriers, paths, users), antennas = model.gains.shape, split.channels.shape[2]
    cosines, sines = split.steering[0], split.steering[1]
    for user in range(users):
        for path in range(paths):
            is_steered = False
            for k in range(subcarriers):
                if not (everyone or split.is_near[k, user]):
                    continue
                if not is_steered or len(model.rates) > 1:
                    rates, row = model.rates[min(k, len(model.rates) - 1), 0], path * users + user
                    _steer_path(rates[0, row], rates[1, row], places[:antennas], split.steering)
                    is_steered = True
                gain, channel = model.gains[k, path, user], split.channels[k, user]
                for antenna in range(antennas):
                    signal = gain * complex(cosines[antenna], sines[antenna])
                    channel[antenna] = channel[antenna] + signal if path else signal
