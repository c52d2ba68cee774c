"""The channels of all users at one moment, as a function of the hardware's controls.

The functions here work on any `Channel`, so other code never asks for a channel's class.
"""

from channel_sim.channels.built_in import (
    MatrixChannel,
    PathChannel,
    UnsupportedChannelError,
    arrays_of,
    has_arrays,
)
from channel_sim.channels.derived import of_users, peak_gains, scaled
from channel_sim.channels.protocol import Channel, Controls, channels_at, controls_of, is_movable
from channel_sim.channels.structure import Candidates, FieldResponse, UserOptions, Waves

__all__ = [
    "Candidates",
    "Channel",
    "Controls",
    "FieldResponse",
    "MatrixChannel",
    "PathChannel",
    "UnsupportedChannelError",
    "UserOptions",
    "Waves",
    "arrays_of",
    "channels_at",
    "controls_of",
    "has_arrays",
    "is_movable",
    "of_users",
    "peak_gains",
    "scaled",
]
