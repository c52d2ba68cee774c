"""L-BFGS on the Lagrangian, over the beamformers and all places together."""

import numpy as np

from ota_strategy.planners.kernels.arrays import SingleArray, single
from ota_strategy.planners.kernels.compiler import compiled_sums
from ota_strategy.planners.kernels.lagrangian import evaluate
from ota_strategy.planners.kernels.packing import LENGTH, Packed

_MEMORY = 5
# The rows of a descent's scratch. The past steps and changes of gradient have several each. Row
# `_FACTORS` holds the inverses of their products, and then the two-loop recursion's own factors.
GRADIENT, _LAST_GRADIENT, _TRIAL, _DIRECTION, _FACTORS, _STEPS = range(6)
_CHANGES = _STEPS + _MEMORY
SCRATCH_ROWS, LEAST_SCRATCH_COLUMNS = _CHANGES + _MEMORY, 2 * _MEMORY
_MAX_STEPS = 100
_TOLERANCE = 1.5e-4
# A descent is given up if this many more steps at its recent pace would not reach its `ceiling`.
_PATIENCE = 3


@compiled_sums
def descend(
    packed: Packed, scratch: SingleArray, penalty: float, stiffness: float, ceiling: float
) -> tuple[float, float, int]:
    """Move the packed point downhill. Returns the value, its violations and the evaluations used.

    The descent ends early once it is unlikely to get below the value `ceiling`.
    """
    size, point, trial = packed.sizes[LENGTH], packed.point, scratch[_TRIAL]
    gradient, last, direction = scratch[GRADIENT], scratch[_LAST_GRADIENT], scratch[_DIRECTION]
    value, violations, pace, slope, length = np.inf, 0.0, 0.0, 0.0, 1.0
    scale, stored, steps = 0.25 * penalty, np.int64(0), 0
    for index in range(size):
        direction[index] = 0
    while steps < _MAX_STEPS:
        for index in range(size):
            trial[index] = point[index] + single(length) * direction[index]
        found, broken = evaluate(packed, trial, gradient, penalty, stiffness)
        steps += 1
        if not found <= value + 1e-4 * length * slope:
            length *= max(0.1, -0.5 * length * slope / (found - value - length * slope))
            if -length * slope > 1e-7 * value:
                continue
            break
        if steps > 1:
            pace = value - found if stored == 0 else 0.6 * pace + 0.4 * (value - found)
            slot, curvature, steepness = stored % _MEMORY, single(0), single(0)
            step, change = scratch[_STEPS + slot], scratch[_CHANGES + slot]
            for index in range(size):
                step[index] = trial[index] - point[index]
                change[index] = gradient[index] - last[index]
            for index in range(size):
                curvature += step[index] * change[index]
                steepness += change[index] * change[index]
            convex = curvature > 1e-20
            scratch[_FACTORS, slot] = 1 / curvature if convex else 0.0
            scale = float(curvature / steepness) if convex else 2 * scale
            stored += 1
        value, violations = found, broken
        for index in range(size):
            point[index], last[index] = trial[index], gradient[index]
        is_hopeless = stored > 1 and value - _PATIENCE * pace > ceiling
        if is_hopeless or (stored > 3 and pace < _TOLERANCE * value):
            break
        slope, length = _search_direction(scratch, size, int(stored), scale), 1.0
    return value, violations, steps


@compiled_sums
def _search_direction(scratch: SingleArray, size: int, stored: int, scale: float) -> float:
    """Fill the direction by the two-loop recursion of L-BFGS, and return the slope along it."""
    gradient, direction, factors = scratch[GRADIENT], scratch[_DIRECTION], scratch[_FACTORS]
    oldest = max(stored - _MEMORY, 0)
    for index in range(size):
        direction[index] = -gradient[index]
    for age in range(stored - 1, oldest - 1, -1):
        slot, part = age % _MEMORY, single(0)
        step, change = scratch[_STEPS + slot], scratch[_CHANGES + slot]
        for index in range(size):
            part += step[index] * direction[index]
        factors[_MEMORY + slot] = part = part * factors[slot]
        for index in range(size):
            direction[index] -= part * change[index]
    for index in range(size):
        direction[index] *= single(scale)
    for age in range(oldest, stored):
        slot, part = age % _MEMORY, single(0)
        step, change = scratch[_STEPS + slot], scratch[_CHANGES + slot]
        for index in range(size):
            part += change[index] * direction[index]
        part = factors[_MEMORY + slot] - part * factors[slot]
        for index in range(size):
            direction[index] += part * step[index]
    slope = single(0)
    for index in range(size):
        slope += gradient[index] * direction[index]
    return float(slope)
