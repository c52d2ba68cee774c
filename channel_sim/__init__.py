"""The physics: antenna geometry, propagation and over-the-air transmission schemes."""

from channel_sim.channels import Channel, MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.propagation import Uncertainty
from channel_sim.rows import Arrivals, Rows
from channel_sim.settings import ArraySettings, ChannelSettings
from channel_sim.state import rows_for

__all__ = [
    "ArraySettings",
    "Arrivals",
    "Channel",
    "ChannelSettings",
    "MatrixChannel",
    "PathChannel",
    "Region",
    "Rows",
    "Uncertainty",
    "rows_for",
]
