"""The three models of a path's direction cosines d, from its azimuth theta and elevation phi.

paper
    d = (cos theta, sin phi), which can be sqrt(2) long.
half_sphere
    d = (cos theta cos phi, sin phi). Places x apart are correlated by sin(2 pi x) / (2 pi x).
ring
    d = (cos theta, sin theta). Places x apart are correlated by J_0(2 pi x).
"""

import math

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.settings import DirectionModel


def spread_angles(
    model: DirectionModel, first: FloatArray, second: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The azimuth theta and elevation phi that two uniform draws from [0, 1) give."""
    theta, phi = math.pi * first, math.pi * second - math.pi / 2
    if model == "half_sphere":
        # On a sphere it is the height that is uniform, not the elevation.
        return theta, np.arcsin(phi / (math.pi / 2))
    return (2 * theta, np.zeros_like(phi)) if model == "ring" else (theta, phi)


def directions(theta: FloatArray, phi: FloatArray, model: DirectionModel = "paper") -> FloatArray:
    """The direction cosines d for these angles, with x and y on a new last axis."""
    if model == "ring":
        return np.stack([np.cos(theta), np.sin(theta)], axis=-1)
    shortening = np.cos(phi) if model == "half_sphere" else 1
    return np.stack([np.cos(theta) * shortening, np.sin(phi)], axis=-1)


def angles_of(cosines: FloatArray, model: DirectionModel) -> tuple[FloatArray, FloatArray]:
    """The theta and phi for which `directions` gives `cosines`."""
    along_x, along_y = np.moveaxis(np.clip(cosines, -1, 1), -1, 0)
    if model == "ring":
        return np.arctan2(along_y, along_x), np.zeros_like(along_x)
    phi = np.arcsin(along_y)
    if model == "half_sphere":
        along_x = np.clip(along_x / np.cos(phi), -1, 1)
    return np.arccos(along_x), phi
