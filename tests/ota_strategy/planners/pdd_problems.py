"""Problems for the tests of `pdd` and the planners that share its search."""

from dataclasses import replace

import numpy as np

from channel_sim.channels import controls_of
from channel_sim.copies import with_arrays
from channel_sim.geometry import Region
from channel_sim.propagation.models import RandomChannels
from channel_sim.settings import ChannelSettings, watts
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.space import Space
from ota_strategy.problem import Problem


def draw(
    model="los", users=20, antennas=4, noise_dbm=-50, region=None, seed=0, correlation=1, at_round=1
):
    settings = ChannelSettings(model=model, paths=3, correlation=correlation)
    channel = RandomChannels(settings, users, antennas, seed).at_round(at_round)
    samples = np.random.default_rng(seed).integers(50, 400, users)
    region = None if model == "rayleigh" else region or Region((4.0, 4.0))
    return Problem(samples, channel, antennas, watts(noise_dbm), 1e-3, region)


def engine_for(problem, cost=Objective, draws=None):
    """The search's engine on the first two subcarriers, and on so many draws of any CSI error."""
    space = Space(problem, robust=True)
    sample = Sample(space, range(min(len(problem.subcarriers), 2) or 1), draws)
    return Engine(sample, cost(problem, space.users), np.random.default_rng(0))


class Hidden:
    """A channel of which the planners can see only its `at`, and what errors and delays change."""

    def __init__(self, channel):
        self.inside, self.users, self.movable = channel, channel.users, channel.movable
        self.controls, self.gains = controls_of(channel), channel.gains

    def at(self, positions, **controls):
        inside = self.inside
        if self.gains is not inside.gains:
            inside = self.inside = with_arrays(inside, gains=self.gains)
        return inside.at(positions, **controls)


def hidden(problem):
    """The same physics, as if it were a user's own channel with no structure."""
    band = [Hidden(channel) for channel in problem.subcarriers]
    return replace(problem, channel=Hidden(problem.channel), subcarriers=band)
