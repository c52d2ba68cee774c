"""A wide band whose subcarriers all have the same channel needs only a narrowband plan."""

from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.channels import channels_at
from ota_strategy.problem import Problem


def narrowed(problem: Problem) -> Problem | None:
    """The problem at the carrier, if each user's channel differs across the band only in phase."""
    if not problem.subcarriers:
        return None
    # The planner's own stream stays untouched, so that its plan is the narrowband one.
    rng = np.random.default_rng(0)
    layout = problem.region.starting_layout(problem.antennas, rng) if problem.region else None
    controls = {name: control.random(rng) for name, control in problem.controls.items()}
    carrier = channels_at(problem.channel, layout, controls)
    tolerances = 1e-9 * np.linalg.norm(carrier, axis=1, keepdims=True)

    def is_alike(channels: ComplexArray) -> bool:
        turns = np.exp(1j * np.angle((carrier.conj() * channels).sum(axis=1, keepdims=True)))
        return bool((np.abs(channels - turns * carrier) <= tolerances).all())

    is_flat = all(is_alike(channels_at(each, layout, controls)) for each in problem.subcarriers)
    return replace(problem, subcarriers=()) if is_flat else None
