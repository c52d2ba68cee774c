"""How channels arise: random models, fading, walking users, delays and estimation errors."""

from channel_sim.propagation.estimation import Uncertainty, estimate
from channel_sim.propagation.models import GivenChannels, RandomChannels, path_gain
from channel_sim.propagation.source import ChannelSource
from channel_sim.propagation.wideband import Band

__all__ = [
    "Band",
    "ChannelSource",
    "GivenChannels",
    "RandomChannels",
    "Uncertainty",
    "estimate",
    "path_gain",
]
