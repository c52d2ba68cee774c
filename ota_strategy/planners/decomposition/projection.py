"""The projection of a layout on its constraints, linearised at a feasible one."""

from channel_sim.arrays import FloatArray
from ota_strategy.planners.kernels.arrays import ANCHOR, HIGH, Freedom, modulus
from ota_strategy.planners.kernels.compiler import compiled

_PASSES = 30
# Corrections aim this far inside a limit, so that alternating between limits comes to an end.
_MARGIN = 1e-5
_SLACK = 1e-12


@compiled
def confine(
    free: Freedom, limits: FloatArray, current: FloatArray, layout: FloatArray, scratch: FloatArray
) -> bool:
    """Project `layout` on the rules linearised at the feasible `current`; False if that fails.

    `limits` are those of a `Model`, and `scratch` has shape (3, antennas).
    """
    for _ in range(_PASSES):
        for axis in range(2 * free.per_axis):
            gap = free.gap_y if axis else free.gap_x
            _project_axis(current, layout, axis, gap, _side(limits, axis), scratch)
        spaced = free.per_axis or not _separate_pairs(current, layout, free.gap_x)
        if not _clip_to_limits(limits, free.max_travel, layout) and spaced:
            return True
    return False


@compiled
def _side(limits: FloatArray, axis: int) -> float:
    """How far the region reaches along an axis, for the antenna that may go furthest."""
    side = 0.0
    for row in range(len(limits)):
        side = max(side, limits[row, HIGH, axis])
    return side


@compiled
def _project_axis(
    current: FloatArray, layout: FloatArray, axis: int, gap: float, side: float, scratch: FloatArray
) -> None:
    """Isotonic regression on x_i - i v in the order of `current`, by pooling adjacent violators."""
    antennas, order, sums, sizes, pools = len(layout), scratch[0], scratch[1], scratch[2], 0
    for antenna in range(antennas):
        rank = 0
        for other in range(antennas):
            apart = current[antenna, axis] - current[other, axis]
            rank += apart > 0 or (apart == 0 and other < antenna)
        order[rank] = antenna
    for rank in range(antennas):
        total, size = layout[int(order[rank]), axis] - rank * gap, 1.0
        while gap > 0 and pools > 0 and sums[pools - 1] * size > total * sizes[pools - 1]:
            pools -= 1
            total, size = total + sums[pools], size + sizes[pools]
        sums[pools], sizes[pools] = total, size
        pools += 1
    spare, rank = side - (antennas - 1) * gap, 0
    for pool in range(pools):
        for _ in range(int(sizes[pool])):
            mean = max(min(sums[pool] / sizes[pool], spare), 0.0)
            layout[int(order[rank]), axis] = mean + rank * gap
            rank += 1


@compiled
def _separate_pairs(current: FloatArray, layout: FloatArray, gap: float) -> bool:
    """Push close pairs apart along their direction in `current`. Returns whether any moved."""
    moved = False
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
def _clip_to_limits(limits: FloatArray, max_travel: float, layout: FloatArray) -> bool:
    """Bring antennas back inside the rectangle and the travel limit. Returns whether any moved."""
    moved = False
    for antenna in range(len(layout)):
        for axis in range(2):
            inside = min(max(layout[antenna, axis], 0.0), limits[antenna, HIGH, axis])
            moved |= abs(inside - layout[antenna, axis]) > _SLACK
            layout[antenna, axis] = inside
        home = complex(limits[antenna, ANCHOR, 0], limits[antenna, ANCHOR, 1])
        gone = _place(layout, antenna) - home
        if modulus(gone) > max_travel + _SLACK:
            reach, moved = max(max_travel - _MARGIN, 0.0), True
            _put(layout, antenna, home + gone * (reach / modulus(gone)))
    return moved


@compiled
def _place(layout: FloatArray, antenna: int) -> complex:
    return complex(layout[antenna, 0], layout[antenna, 1])


@compiled
def _put(layout: FloatArray, antenna: int, place: complex) -> None:
    layout[antenna, 0], layout[antenna, 1] = place.real, place.imag
