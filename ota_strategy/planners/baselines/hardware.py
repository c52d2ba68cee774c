"""The baselines of the literature on users' ports and on surfaces."""

from collections.abc import Sequence
from itertools import product
from typing import Any, ClassVar

import numpy as np

from channel_sim.channels.derived import declares, name_of
from channel_sim.channels.structure import POSITIONS
from channel_sim.controls import Phases
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import PddOptions, search_for_r
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.problem import Problem


class StrongestPort(PddOptions):
    """The planner `strongest_port`: each user takes the port with the most power at the server.

    On a wide band that is the power on all subcarriers together. Under `both_ends` a user takes the
    best point of a grid, and the server keeps its fixed array. Beamformer and selection follow,
    with the search and the options of `pdd`.
    """

    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def refusal(self, problem: Problem) -> str | None:
        """Why this planner has no meaning for the problem, or None."""
        if declares(problem.channel, "user_options"):
            return super().refusal(problem)
        return (
            "the planner strongest_port needs users who choose a port or a place, as under the "
            f"hardware user_ports and both_ends. Those of a {name_of(problem.channel)} do not"
        )

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose each user's port, and then beamformer and users."""
        name, control = next((key, each) for key, each in problem.controls.items() if each.per_user)
        positions = problem.fixed_layout()
        setting = {POSITIONS: positions, name: control.plain}
        channels: Sequence[Any] = problem.rows().subcarriers
        powers = 0.0
        for channel, antenna in product(channels, np.eye(problem.antennas, dtype=complex)):
            rows, arrivals = channel.user_options(setting, antenna)
            powers += np.abs(arrivals).astype(float) ** 2
        strongest = rows[np.argmax(powers, axis=1)].reshape(control.plain.shape)
        return self.search_at(problem, positions, rng, previous, {name: strongest})


class NoSurface(PddOptions):
    """The planner `no_surface`: the direct links alone, with the search and the options of `pdd`.

    Its plan's `phases` are an empty array. Under `hardware.movable`, the antennas still move.
    """

    def refusal(self, problem: Problem) -> str | None:
        """Why this planner has no meaning for the problem, or None."""
        if isinstance(phases := problem.controls.get("phases"), Phases) and phases.optional:
            return super().refusal(problem)
        return (
            f"the planner no_surface needs the hardware surface, not a {name_of(problem.channel)}"
        )

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Choose beamformer and users for the direct links."""
        held = {"phases": np.zeros(0)}
        if problem.movable and declares(problem.channel, "field_response_at"):
            search = search_for_r(self.effort, robust=self.robust)
            return search.plan(problem, rng, previous, held)
        return self.search_at(problem, problem.fixed_layout(), rng, previous, held)
