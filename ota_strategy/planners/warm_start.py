"""What a planner can take over from the last round: its layout and its beamformer."""

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem


def carried_over(
    previous: Plan | None, antennas: int, region: Region | None
) -> tuple[ComplexArray, FloatArray | None] | None:
    """The last plan's beamformer and nearest allowed layout, or None if it had another array."""
    if previous is None or len(previous.beamformer) != antennas:
        return None
    if region is None:
        return previous.beamformer, None
    if previous.positions is None:
        return None
    return previous.beamformer, region.project(previous.positions)


def kept_random_layout(
    problem: Problem, rng: np.random.Generator, previous: Plan | None
) -> FloatArray | None:
    """A random layout in the first round, and that layout again in later ones."""
    if carried := carried_over(previous, problem.antennas, problem.region):
        return carried[1]
    return problem.region.random_layout(problem.antennas, rng) if problem.region else None


def pinned_layout(region: Region | None) -> FloatArray | None:
    """Where the antennas stand if a travel limit of zero holds them there; otherwise None."""
    if region is None or region.anchor is None or region.max_travel > 0:
        return None
    return region.anchor.copy()
