"""Random layouts that obey a spacing rule."""

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.geometry.spacing import SLACK, Lengths

_GIBBS_SWEEPS = 30


def uniform_per_axis(
    antennas: int, size: Lengths, spacing: Lengths, rng: np.random.Generator
) -> FloatArray:
    """A layout drawn uniformly from all that obey the `per_axis` rule."""
    offsets = np.arange(antennas)[:, None] * np.array(spacing)
    free = np.maximum(size - offsets[-1], 0)
    ordered = np.sort(rng.uniform(size=(antennas, 2)) * free, axis=0) + offsets
    return np.asarray(rng.permuted(ordered, axis=0))


def stirred(start: FloatArray, size: Lengths, gap: float, rng: np.random.Generator) -> FloatArray:
    """A random `euclidean` layout, by Gibbs sampling from the allowed layout `start`.

    In turn, each antenna slides along an axis to a uniform place between its neighbours.
    """
    # Stretching over the region shares the spare room out at once.
    layout = start * np.maximum(size / np.maximum(start.max(axis=0), SLACK), 1)
    for _ in range(_GIBBS_SWEEPS):
        for antenna, axis in np.ndindex(layout.shape):
            offsets = np.delete(layout, antenna, axis=0) - layout[antenna]
            overlaps = gap**2 - offsets[:, 1 - axis] ** 2
            along, kept = offsets[overlaps > SLACK**2, axis], overlaps[overlaps > SLACK**2]
            free, place = np.abs(along) - np.sqrt(kept), layout[antenna, axis]
            back = free[along < 0].min(initial=place)
            ahead = free[along >= 0].min(initial=size[axis] - place)
            layout[antenna, axis] += rng.uniform(-max(back, 0), max(ahead, 0))
    return np.asarray(layout)
