"""The settings at which planners hold the hardware: plain, random and then kept, or pinned."""

import contextlib
from typing import Literal

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Controls
from channel_sim.channels.protocol import plain_controls
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls.control import Value
from channel_sim.geometry import Region
from ota_strategy.plan import InfeasiblePlanError, Plan, checked_controls
from ota_strategy.problem import Problem

Placement = Literal["optimised", "fixed", "random"]

_RANDOM_TRIES = 1000


def held_setting(
    problem: Problem, placement: Placement, rng: np.random.Generator, previous: Plan | None
) -> dict[str, Value]:
    """The controls that a search must hold under a planner's option `positions`."""
    if placement == "optimised":
        return {}
    if placement == "fixed":
        return whole_setting(problem, problem.fixed_layout())
    layout = kept_random_layout(problem, rng, previous)
    return whole_setting(problem, layout, kept_random_controls(problem, rng, previous))


def whole_setting(
    problem: Problem, positions: FloatArray | None, controls: Controls | None = None
) -> dict[str, Value]:
    """A value for all of a problem's controls and its positions; where none is given, the plain."""
    setting = {**plain_controls(problem.channel), **(controls or {})}
    return setting if positions is None or not problem.movable else setting | {POSITIONS: positions}


def kept_random_layout(
    problem: Problem, rng: np.random.Generator, previous: Plan | None
) -> FloatArray | None:
    """A random layout in the first round, and that layout again in later ones."""
    if problem.region is None:
        return None
    if previous and previous.positions is not None and len(previous.positions) == problem.antennas:
        return problem.region.project(previous.positions)
    return problem.region.random_layout(problem.antennas, rng)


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
