"""Functions that earlier releases offered for `coherent`. No planner uses them any more."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel, PathChannel
from channel_sim.geometry import Region
from channel_sim.schemes.coherent import least_error
from ota_strategy.planners.joint import landscape
from ota_strategy.planners.joint.search import Search

_GRID_STEP = 1 / 8
_MAX_GRID_POINTS = 128
_MAX_STEERING_ENTRIES = 10_000_000
# A place scores nothing once its squared overlaps, as shares of the spacing, reach 1 / this.
_CROWDING = 3.0


class _RelocatingLandscape(landscape.Landscape):
    def relocated(self, point: landscape.Point, rng: np.random.Generator) -> landscape.Point:
        """The best point after as many moves of the search as there are antennas."""
        antennas = len(point.beamformer)
        return Search(self, antennas, rng).race([point], antennas)[0]


def Landscape(
    channel: Channel, shares: FloatArray, heterogeneity: float, region: Region | None
) -> _RelocatingLandscape:
    """The landscape of the scheme `coherent`, on a channel scaled by sqrt(P) / sigma."""
    error = partial(least_error, shares=shares, noise=0.5, spread=heterogeneity)
    return _RelocatingLandscape(channel, shares, error, region)


def grid_axes(
    channel: PathChannel, region: Region, antenna: int, rng: np.random.Generator
) -> list[tuple[FloatArray, NDArray[np.complex64]]]:
    """For each axis, places within the antenna's reach, and each path's steering factor there."""
    low, high = np.zeros(2), np.array(region.size)
    if region.anchor is not None:
        low = np.maximum(low, region.anchor[antenna] - region.max_travel)
        high = np.minimum(high, region.anchor[antenna] + region.max_travel)
    most = min(_MAX_GRID_POINTS, max(_MAX_STEERING_ENTRIES // channel.gains.size, 2))
    axes = []
    for axis, width in enumerate(high - low):
        count = int(np.clip(width / _GRID_STEP, 1, most))
        # A random shift lets each sweep see places that the last one fell between.
        places = low[axis] + (np.arange(count) + rng.uniform()) * width / count
        phases = 2 * np.pi * np.outer(channel.directions[..., axis], places)
        axes.append((places, np.exp(1j * phases).astype(np.complex64)))
    return axes


def room(
    region: Region, x: FloatArray, y: FloatArray, others: FloatArray, antenna: int
) -> FloatArray:
    """A score on the grid x by y: 1 where the antenna may stand, less where it crowds others."""
    gap_x, gap_y = np.abs(x[:, None] - others[:, 0]), np.abs(y[:, None] - others[:, 1])
    spacing = np.maximum(region.spacing, 1e-12)
    if region.rule == "per_axis":
        crowd_x = np.square(np.maximum(1 - gap_x / spacing[0], 0)).sum(axis=1)
        crowd_y = np.square(np.maximum(1 - gap_y / spacing[1], 0)).sum(axis=1)
        crowding = crowd_x[:, None] + crowd_y
    else:
        nearest = (gap_x.T[:, :, None] ** 2 + gap_y.T[:, None] ** 2).min(axis=0, initial=np.inf)
        crowding = np.square(np.maximum(1 - np.sqrt(nearest) / spacing[0], 0))
    free = 1 - _CROWDING * crowding
    if region.anchor is not None:
        home_x, home_y = region.anchor[antenna]
        free[np.hypot(x[:, None] - home_x, y - home_y) > region.max_travel] = 0
    return np.asarray(free)
