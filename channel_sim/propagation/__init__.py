"""How channels arise: random models, fading, walking users and estimation errors."""

from channel_sim.propagation.estimation import estimate
from channel_sim.propagation.models import ChannelSource, GivenChannels, RandomChannels, path_gain

__all__ = ["ChannelSource", "GivenChannels", "RandomChannels", "estimate", "path_gain"]
