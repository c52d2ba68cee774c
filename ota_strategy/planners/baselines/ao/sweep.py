"""Move each antenna in turn by successive convex approximation (SCA)."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.state import State

# In wavelengths: the first step that is tried, and the shortest.
_STRIDE, _LEAST_STRIDE = 0.15, 1e-4
_SLACK = 1e-12
# This limits how far a weight turns where the paths nearly cancel, and their phase means little.
_DAMPING = 0.1
# The travel limit is a polygon inside its circle, 0.1% short of it at worst.
_SIDES = 72
_SIDE_NORMALS = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES).view(float).reshape(-1, 2)
_WALL_NORMALS = np.vstack([np.eye(2), -np.eye(2)])


class SmoothedCost(NamedTuple):
    """A smooth function of each |w^H h_u| on `channel`; `of` gives its value and its gradient."""

    channel: PathChannel
    weights: ComplexArray
    of: Callable[[FloatArray], tuple[float, FloatArray]]

    @classmethod
    def near(cls, engine: Engine, state: State, softness: float) -> Self:
        """The engine's cost near a state, for its selected users on a channel of paths."""
        field, users = engine.sample.field, np.flatnonzero(state.selected)
        assert field is not None
        smoothed = engine.cost.smoothed(state, engine.sample.norms, softness)

        def of(amplitudes: FloatArray) -> tuple[float, FloatArray]:
            value, gradients = smoothed(amplitudes[None])
            return value, gradients[0]

        channel = PathChannel(field.gains[0, 0, users], field.directions[0, 0, users])
        return cls(channel, state.weights[0], of)


def swept(
    cost: SmoothedCost, region: Region, positions: FloatArray, steps: int
) -> tuple[FloatArray, ComplexArray]:
    """The layout and weights after moving each antenna once, which never raises the `cost`."""
    layout, cost = positions.copy(), cost._replace(weights=cost.weights.copy())
    arrivals = cost.channel.at(layout) @ cost.weights.conj()
    for antenna in range(len(layout)):
        arrivals = _move(cost, region, layout, antenna, arrivals, steps)
    return layout, cost.weights


def _move(
    cost: SmoothedCost,
    region: Region,
    layout: FloatArray,
    antenna: int,
    arrivals: ComplexArray,
    steps: int,
) -> ComplexArray:
    """Minimise a quadratic upper bound, found by backtracking, over the linearised region.

    The antenna's weight turns with the phase that the move adds to its signal as a whole.
    Held still, that phase would pin the antenna to its place.
    """
    wave_vectors = 2 * np.pi * cost.channel.directions
    gains = cost.channel.gains * cost.weights[antenna].conjugate()
    paths = gains * np.exp(1j * (wave_vectors @ layout[antenna]))
    others, stride = arrivals - paths.sum(axis=1), _STRIDE
    value, gradients = cost.of(np.abs(arrivals))
    for _ in range(steps):
        pulled = ((gradients * np.exp(-1j * np.angle(arrivals)))[:, None] * paths).ravel()
        spread = np.abs(total := pulled.sum()) ** 2 + (_DAMPING * np.abs(pulled).sum()) ** 2
        if not spread > 0:
            break
        moment = pulled @ wave_vectors.reshape(-1, 2)
        turning = (moment * total.conjugate()).real / spread
        gradient = total.imag * turning - moment.imag
        if not (steepness := float(np.hypot(*gradient))) > 1e-9 * value:
            break
        normals, slacks = linearised(region, layout, antenna)
        while stride > _LEAST_STRIDE:
            step = nearest_inside(gradient * (-stride / steepness), normals, slacks)
            if step @ step < _SLACK**2:
                return arrivals
            moved = paths * np.exp(1j * ((wave_vectors - turning) @ step))
            heard = others + moved.sum(axis=1)
            found = cost.of(np.abs(heard))
            if found[0] <= value + gradient @ step + steepness / (2 * stride) * (step @ step):
                layout[antenna] += step
                cost.weights[antenna] *= np.exp(1j * (turning @ step))
                paths, arrivals, (value, gradients) = moved, heard, found
                break
            stride /= 2
    return arrivals


def linearised(region: Region, layout: FloatArray, antenna: int) -> tuple[FloatArray, FloatArray]:
    """Unit normals and slacks: any step with normals @ step <= slacks keeps `antenna` feasible."""
    place = layout[antenna]
    offsets = np.delete(layout, antenna, axis=0) - place
    normals, slacks = [_WALL_NORMALS], [region.size - place, place]
    if region.rule == "per_axis":
        for axis in np.flatnonzero(region.spacing):
            normals.append(np.outer(np.sign(offsets[:, axis]), _WALL_NORMALS[axis]))
            slacks.append(np.abs(offsets[:, axis]) - region.spacing[axis])
    elif region.spacing[0] > 0:
        distances = np.hypot(*offsets.T)
        normals.append(offsets / np.maximum(distances, _SLACK)[:, None])
        slacks.append(distances - region.spacing[0])
    if region.anchor is not None and region.max_travel < np.inf:
        gone = _SIDE_NORMALS @ (place - region.anchor[antenna])
        normals.append(_SIDE_NORMALS)
        slacks.append(region.max_travel * np.cos(np.pi / _SIDES) - gone)
    return np.concatenate(normals), np.maximum(np.concatenate(slacks), 0)


def nearest_inside(target: FloatArray, normals: FloatArray, slacks: FloatArray) -> FloatArray:
    """The projection of `target` on the polygon normals @ x <= slacks, which holds the origin."""
    excess = normals @ target - slacks
    if (broken := excess > 0).sum() == 0:
        return target
    # It lies on the side of a broken constraint, between the limits that the others set there.
    sides = normals[broken]
    feet, along = target - excess[broken, None] * sides, sides[:, ::-1] * (1, -1)
    room, rates = slacks - feet @ normals.T, along @ normals.T
    limits = room / np.where(np.abs(rates) > _SLACK, rates, 1)
    low = np.where(rates < -_SLACK, limits, -np.inf).max(axis=1)
    high = np.where(rates > _SLACK, limits, np.inf).min(axis=1)
    points = feet + np.minimum(np.maximum(low, 0), high)[:, None] * along
    points = points[(points @ normals.T <= slacks + _SLACK).all(axis=1)]
    if len(points) == 0:
        return np.zeros(2)
    return np.asarray(points[np.square(points - target).sum(axis=1).argmin()])
