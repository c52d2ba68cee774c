"""Problems for the tests of `pdd` and the planners that share its search."""

import numpy as np

from channel_sim.geometry import Region
from channel_sim.propagation.models import RandomChannels
from channel_sim.settings import ChannelSettings, watts
from ota_strategy.problem import Problem


def draw(
    model="los", users=20, antennas=4, noise_dbm=-50, region=None, seed=0, correlation=1, at_round=1
):
    settings = ChannelSettings(model=model, paths=3, correlation=correlation)
    channel = RandomChannels(settings, users, antennas, seed).at_round(at_round)
    samples = np.random.default_rng(seed).integers(50, 400, users)
    region = None if model == "rayleigh" else region or Region((4.0, 4.0))
    return Problem(samples, channel, antennas, watts(noise_dbm), 1e-3, region)
