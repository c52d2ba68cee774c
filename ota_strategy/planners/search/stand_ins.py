"""Simpler problems that stand in for a problem, or whose plans are starts for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls, channels_at
from channel_sim.channels.structure import POSITIONS
from channel_sim.geometry import Region
from ota_strategy.interference.known import shared_controls
from ota_strategy.planners.search.space import Space
from ota_strategy.problem import Problem

# The smallest region tried is this many times as wide as the antennas need.
_LEEWAY = 1.04
# Each region tried is at most this many times as wide as the next, if so many of them allow that.
_SHRINKING, _MOST_REGIONS = 1.3, 3
# Under imperfect CSI, the noise counts as at least this share of the squared error over the users.
_LEAST_NOISE = 1e-4


def with_some_noise(problem: Problem) -> Problem | None:
    """The problem with more noise, if it has next to none beside the errors of its CSI.

    The search scales its beamformers by the noise, and single precision cannot span any ratio.
    """
    if (errors := problem.uncertainty) is None:
        return None
    least = _LEAST_NOISE * (errors.gain_error**2 + math.radians(errors.angle_error_deg) ** 2)
    powers = np.square(np.abs(problem.channels_at(problem.fixed_layout()))).sum(axis=1)
    powers = powers * problem.max_power / problem.shares**2
    noise = least / problem.users * powers[powers > 0].min(initial=np.inf)
    return replace(problem, noise_power=noise) if 2 * problem.noise_power < noise < np.inf else None


def narrowed(problem: Problem) -> Problem | None:
    """The problem at the carrier, if each user's channel differs across the band only in phase."""
    if not problem.subcarriers:
        return None
    # The planner's own stream stays untouched, so that its plan is the narrowband one.
    rng = np.random.default_rng(0)
    layout = problem.region.starting_layout(problem.antennas, rng) if problem.region else None
    controls = {name: control.random(rng) for name, control in problem.controls.items()}
    is_flat = _is_flat(problem.channel, problem.subcarriers, layout, controls)
    if is_flat and (others := problem.interferers) is not None:
        theirs = shared_controls(others.channel, controls)
        is_flat = _is_flat(others.channel, others.subcarriers, layout, theirs)
    return problem.at_carrier() if is_flat else None


def _is_flat(
    channel: Channel, band: Sequence[Channel], layout: FloatArray | None, controls: Controls
) -> bool:
    carrier = channels_at(channel, layout, controls)
    tolerances = 1e-9 * np.linalg.norm(carrier, axis=1, keepdims=True)

    def is_alike(channels: ComplexArray) -> bool:
        turns = np.exp(1j * np.angle((carrier.conj() * channels).sum(axis=1, keepdims=True)))
        return bool((np.abs(channels - turns * carrier) <= tolerances).all())

    return all(is_alike(channels_at(each, layout, controls)) for each in band)


def guiding_problems(space: Space) -> list[Problem]:
    """The problem for the carrier's estimate, and under angle errors the same in smaller regions.

    The phase error that an angle error causes grows with an antenna's distance from the origin.
    """
    problem, region, errors = space.problem, space.problem.region, space.problem.uncertainty
    narrow = problem.at_carrier(uncertainty=None)
    if not (space.robust and errors and errors.angle_error_deg and POSITIONS in space.controls):
        return [narrow]
    assert region is not None
    smaller = _smaller_regions(region, problem.antennas) if region.anchor is None else []
    return [narrow, *(replace(narrow, region=each) for each in smaller)]


def _smaller_regions(region: Region, antennas: int) -> list[Region]:
    def scaled(factor: float) -> Region:
        return replace(region, size=(region.size[0] * factor, region.size[1] * factor))

    def fits(factor: float) -> bool:
        try:
            scaled(factor / _LEEWAY).check_fits(antennas)
        except ValueError:
            return False
        return True

    least = min(filter(fits, np.geomspace(0.02, 1, 100).tolist()), default=1.0)
    count = min(math.ceil(math.log(1 / least, _SHRINKING)), _MOST_REGIONS)
    return [scaled(least ** (1 - step / count)) for step in range(count)]
