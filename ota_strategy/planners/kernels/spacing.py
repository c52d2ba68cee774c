"""The constraints on a layout: as a penalty for the search, and as a projection for PDD."""

import numpy as np

from channel_sim.arrays import FloatArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_sums
from ota_strategy.planners.kernels.state import Bounds, SingleArray, modulus
from ota_strategy.planners.kernels.waves import single

_PASSES = 30
# Corrections aim this far inside a limit, so that alternating between limits comes to an end.
_MARGIN = 1e-5
_SLACK = 1e-12


@compiled_sums
def layout_penalty(
    bounds: Bounds, point: SingleArray, unit: float, stiffness: float, gradient: SingleArray
) -> float:
    """`stiffness` times the layout's squared violations. Its gradient is added to `gradient`."""
    antennas = len(bounds.anchor)
    xs, ys = point[2 * antennas : 3 * antennas], point[3 * antennas :]
    gap_x, gap_y = single(bounds.spacing[0] / unit), single(bounds.spacing[1] / unit)
    width, height = single(bounds.size[0] / unit), single(bounds.size[1] / unit)
    zero, tiny, total = single(0), single(1e-12), single(0)
    for antenna in range(antennas):
        x, y = xs[antenna], ys[antenna]
        push_x, push_y = x - min(max(x, zero), width), y - min(max(y, zero), height)
        total += push_x * push_x + push_y * push_y
        if bounds.per_axis:
            for other in range(antennas):
                over_x = max(gap_x - abs(x - xs[other]), zero) if other != antenna else zero
                over_y = max(gap_y - abs(y - ys[other]), zero) if other != antenna else zero
                total += single(0.5) * (over_x * over_x + over_y * over_y)
                push_x += over_x if x < xs[other] else -over_x
                push_y += over_y if y < ys[other] else -over_y
        else:
            for other in range(antennas):
                apart_x, apart_y = x - xs[other], y - ys[other]
                distance = np.sqrt(apart_x * apart_x + apart_y * apart_y) + tiny
                over = max(gap_x - distance, zero) if other != antenna else zero
                total += single(0.5) * over * over
                push_x -= over / distance * apart_x
                push_y -= over / distance * apart_y
        if bounds.max_travel < np.inf:
            gone_x = single(x - bounds.anchor[antenna, 0] / unit)
            gone_y = single(y - bounds.anchor[antenna, 1] / unit)
            distance = np.sqrt(gone_x * gone_x + gone_y * gone_y) + tiny
            over = max(distance - single(bounds.max_travel / unit), zero)
            total += over * over
            push_x += over / distance * gone_x
            push_y += over / distance * gone_y
        gradient[2 * antennas + antenna] += 2 * stiffness * push_x
        gradient[3 * antennas + antenna] += 2 * stiffness * push_y
    return stiffness * float(total)


@compiled
def confine(bounds: Bounds, current: FloatArray, layout: FloatArray) -> bool:
    """Project `layout` on the rules linearised at the feasible `current`; False if that fails."""
    for _ in range(_PASSES):
        if bounds.per_axis:
            for axis in range(2):
                _project_axis(bounds, current, layout, axis)
        spaced = bounds.per_axis or not _separate_pairs(bounds, current, layout)
        if not _clip_to_limits(bounds, layout) and spaced:
            return True
    return False


@compiled
def _project_axis(bounds: Bounds, current: FloatArray, layout: FloatArray, axis: int) -> None:
    """Isotonic regression on x_i - i v in the order of `current`, by pooling adjacent violators."""
    antennas, gap = len(layout), bounds.spacing[axis]
    order = np.zeros(antennas, np.int64)
    for antenna in range(antennas):
        rank = 0
        for other in range(antennas):
            apart = current[antenna, axis] - current[other, axis]
            rank += apart > 0 or (apart == 0 and other < antenna)
        order[rank] = antenna
    sums, sizes, pools = np.zeros(antennas), np.zeros(antennas, np.int64), 0
    for rank in range(antennas):
        total, size = layout[order[rank], axis] - rank * gap, 1
        while gap > 0 and pools > 0 and sums[pools - 1] * size > total * sizes[pools - 1]:
            pools -= 1
            total, size = total + sums[pools], size + sizes[pools]
        sums[pools], sizes[pools] = total, size
        pools += 1
    free, rank = bounds.size[axis] - (antennas - 1) * gap, 0
    for pool in range(pools):
        for _ in range(sizes[pool]):
            layout[order[rank], axis] = max(min(sums[pool] / sizes[pool], free), 0.0) + rank * gap
            rank += 1


@compiled
def _separate_pairs(bounds: Bounds, current: FloatArray, layout: FloatArray) -> bool:
    """Push close pairs apart along their direction in `current`. Returns whether any moved."""
    gap, moved = bounds.spacing[0], False
    for first in range(len(layout) if gap > 0 else 0):
        for second in range(first):
            way = _place(current, first) - _place(current, second)
            way *= 1 / modulus(way)
            apart = ((_place(layout, first) - _place(layout, second)) * way.conjugate()).real
            if apart < gap - _SLACK:
                push, moved = way * ((gap + _MARGIN - apart) / 2), True
                _put(layout, first, _place(layout, first) + push)
                _put(layout, second, _place(layout, second) - push)
    return moved


@compiled
def _clip_to_limits(bounds: Bounds, layout: FloatArray) -> bool:
    """Bring antennas back inside the rectangle and the travel limit. Returns whether any moved."""
    moved = False
    for antenna in range(len(layout)):
        for axis in range(2):
            inside = min(max(layout[antenna, axis], 0.0), bounds.size[axis])
            moved |= abs(inside - layout[antenna, axis]) > _SLACK
            layout[antenna, axis] = inside
        home = _place(bounds.anchor, antenna)
        gone = _place(layout, antenna) - home
        if modulus(gone) > bounds.max_travel + _SLACK:
            reach, moved = max(bounds.max_travel - _MARGIN, 0.0), True
            _put(layout, antenna, home + gone * (reach / modulus(gone)))
    return moved


@compiled
def _place(layout: FloatArray, antenna: int) -> complex:
    return complex(layout[antenna, 0], layout[antenna, 1])


@compiled
def _put(layout: FloatArray, antenna: int, place: complex) -> None:
    layout[antenna, 0], layout[antenna, 1] = place.real, place.imag
