"""What a planner can take over from the last round: its layout, controls and beamformer."""

import contextlib

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls
from channel_sim.geometry import Region
from ota_strategy.plan import InfeasiblePlanError, Plan, checked_controls
from ota_strategy.problem import Problem

_RANDOM_TRIES = 1000


def carried_over(
    previous: Plan | None, antennas: int, region: Region | None
) -> tuple[ComplexArray, FloatArray | None] | None:
    """The last plan's beamformer and nearest allowed layout, or None if it had another array."""
    if previous is None or previous.beamformer.shape[-1] != antennas:
        return None
    previous = previous.at_carrier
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


def kept_random_controls(
    problem: Problem, rng: np.random.Generator, previous: Plan | None
) -> Controls:
    """As `kept_random_layout`, for the other controls. If they no longer fit, it draws anew."""
    controls, setting = problem.controls, previous.controls if previous else {}
    for _ in range(_RANDOM_TRIES):
        fits = all(
            np.size(setting.get(key, ())) == each.plain.size for key, each in controls.items()
        )
        with contextlib.suppress(InfeasiblePlanError):
            if fits:
                return checked_controls({key: setting[key] for key in controls}, problem.channel)
        setting = {name: control.random(rng) for name, control in controls.items()}
    raise ValueError(f"none of {_RANDOM_TRIES} random settings keeps the channel's `violation`")


def pinned_layout(region: Region | None) -> FloatArray | None:
    """Where the antennas stand if a travel limit of zero holds them there; otherwise None."""
    if region is None or region.anchor is None or region.max_travel > 0:
        return None
    return region.anchor.copy()
