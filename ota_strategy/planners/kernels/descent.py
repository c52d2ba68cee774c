"""L-BFGS over beamformer and positions together, for a fixed selection."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ota_strategy.planners.kernels.compiler import compiled, compiled_sums
from ota_strategy.planners.kernels.spacing import layout_penalty
from ota_strategy.planners.kernels.state import Bounds, Draft, Scene, SingleArray
from ota_strategy.planners.kernels.waves import PackedPaths, pull_back, receive, single

_MEMORY = 5
_MAX_STEPS = 100
_TOLERANCE = 3e-5
# A descent is given up if this many more steps at its recent pace would not reach its `ceiling`.
_PATIENCE = 5
# Measured in this times sqrt(N) wavelengths, positions have about the curvature of the weights.
UNIT = 0.23

_Descent = Callable[[Any, SingleArray, float], tuple[float, int]]


class Landscape(NamedTuple):
    """The function ||w||^2 + sum_u max(0, demand_u - |z_u|)^2 / penalty + `layout_penalty`.

    With demands raised by penalty * alpha_u, it is PDD's augmented Lagrangian at the best gamma.
    Its argument is [Re w, Im w, x / unit, y / unit], without positions on a fixed array.
    """

    packed: PackedPaths
    bounds: Bounds
    demands: SingleArray
    penalty: float
    stiffness: float
    unit: float


@compiled
def write_point(scene: Scene, draft: Draft, norm: float, unit: float, point: SingleArray) -> None:
    """Fill `point`, the argument of a landscape, from the draft with its weights over `norm`."""
    antennas = len(draft.weights)
    for antenna in range(antennas):
        point[antenna] = draft.weights[antenna].real / norm
        point[antennas + antenna] = draft.weights[antenna].imag / norm
        for axis in range(2 * scene.movable):
            point[(2 + axis) * antennas + antenna] = draft.positions[antenna, axis] / unit


@compiled
def read_point(
    scene: Scene, draft: Draft, norm: float, unit: float, point: SingleArray, arrivals: SingleArray
) -> None:
    """The inverse of `write_point`. It also copies the `arrivals` that `receive` found there."""
    antennas = len(draft.weights)
    for user in range(len(draft.arrivals)):
        draft.arrivals[user] = norm * complex(arrivals[0, user], arrivals[1, user])
    for antenna in range(antennas):
        draft.weights[antenna] = norm * complex(point[antenna], point[antennas + antenna])
        for axis in range(2 * scene.movable):
            draft.positions[antenna, axis] = unit * point[(2 + axis) * antennas + antenna]


@compiled_sums
def evaluate(landscape: Landscape, point: SingleArray, gradient: SingleArray) -> float:
    """The landscape's value at `point`. Fills `gradient`."""
    packed, bounds, demands, penalty, stiffness, unit = landscape
    receive(packed, point, unit)
    penalise_deficits(packed.arrivals, demands, penalty)
    pull_back(packed, point, unit, gradient)
    total, weights = single(0), 2 * len(bounds.anchor)
    for user in range(len(demands)):
        total += packed.arrivals[2, user]
    for index in range(weights):
        total += point[index] * point[index]
    for index in range(weights):
        gradient[index] += single(2) * point[index]
    if len(point) > weights:
        return float(total) + layout_penalty(bounds, point, unit, stiffness, gradient)
    return float(total)


@compiled
def penalise_deficits(arrivals: SingleArray, demands: SingleArray, penalty: float) -> None:
    """Write each user's penalty to the last row of `arrivals`, and its slope in place of z_u."""
    inverse = single(1 / penalty)
    for user in range(len(demands)):
        # The offset gives a user in a null a direction to be pulled in.
        real, imag = arrivals[0, user] + single(1e-15), arrivals[1, user]
        size = np.sqrt(real * real + imag * imag)
        deficit = max(demands[user] - size, single(0))
        pull = single(2) * inverse * deficit / size
        arrivals[0, user], arrivals[1, user] = -pull * real, pull * imag
        arrivals[2, user] = inverse * deficit * deficit


def descent_on(evaluate: Callable[[Any, SingleArray, SingleArray], float]) -> _Descent:
    """Compile L-BFGS for landscapes that have a `penalty` and this compiled `evaluate`."""

    @compiled_sums
    def descend(landscape: Any, point: SingleArray, ceiling: float) -> tuple[float, int]:
        """Move `point` downhill, in place. Returns its value and the number of evaluations.

        The descent ends early once it is unlikely to get below the value `ceiling`.
        """
        size = len(point)
        gradient, last_gradient = np.zeros(size, single), np.zeros(size, single)
        trial, direction = np.zeros(size, single), np.zeros(size, single)
        history, factors = np.zeros((2, _MEMORY, size), single), np.zeros((2, _MEMORY), single)
        value, pace, slope, length = np.inf, 0.0, 0.0, 1.0
        scale, stored, steps = 0.25 * landscape.penalty, np.int64(0), 0
        while steps < _MAX_STEPS:
            for index in range(size):
                trial[index] = point[index] + single(length) * direction[index]
            found = evaluate(landscape, trial, gradient)
            steps += 1
            if not found <= value + 1e-4 * length * slope:
                length *= max(0.1, -0.5 * length * slope / (found - value - length * slope))
                if -length * slope > 1e-7 * value:
                    continue
                break
            if steps > 1:
                pace = value - found if stored == 0 else 0.6 * pace + 0.4 * (value - found)
                slot, curvature, steepness = stored % _MEMORY, single(0), single(0)
                for index in range(size):
                    history[0, slot, index] = trial[index] - point[index]
                    history[1, slot, index] = gradient[index] - last_gradient[index]
                for index in range(size):
                    curvature += history[0, slot, index] * history[1, slot, index]
                    steepness += history[1, slot, index] * history[1, slot, index]
                convex = curvature > 1e-20
                factors[0, slot] = 1 / curvature if convex else 0.0
                scale = float(curvature / steepness) if convex else 2 * scale
                stored += 1
            value = found
            for index in range(size):
                point[index], last_gradient[index] = trial[index], gradient[index]
            if stored > 3 and (pace < _TOLERANCE * value or value - _PATIENCE * pace > ceiling):
                break
            slope = _search_direction(history, factors, int(stored), scale, gradient, direction)
            length = 1.0
        return value, steps

    return descend


descend = descent_on(evaluate)


@compiled_sums
def _search_direction(
    history: SingleArray,
    factors: SingleArray,
    stored: int,
    scale: float,
    gradient: SingleArray,
    direction: SingleArray,
) -> float:
    """Fill `direction` by the two-loop recursion of L-BFGS, and return the slope along it.

    `history` holds past moves and gradient changes; `factors` their inverse products, and scratch.
    """
    size, oldest = len(gradient), max(stored - _MEMORY, 0)
    for index in range(size):
        direction[index] = -gradient[index]
    for age in range(stored - 1, oldest - 1, -1):
        slot, part = age % _MEMORY, single(0)
        for index in range(size):
            part += history[0, slot, index] * direction[index]
        factors[1, slot] = part = part * factors[0, slot]
        for index in range(size):
            direction[index] -= part * history[1, slot, index]
    for index in range(size):
        direction[index] *= single(scale)
    for age in range(oldest, stored):
        slot, part = age % _MEMORY, single(0)
        for index in range(size):
            part += history[1, slot, index] * direction[index]
        part = factors[1, slot] - part * factors[0, slot]
        for index in range(size):
            direction[index] += part * history[0, slot, index]
    slope = single(0)
    for index in range(size):
        slope += gradient[index] * direction[index]
    return float(slope)
