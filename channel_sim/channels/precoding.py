"""Users with several antennas, who send one stream each through a precoder.

Such a channel has the method `matrices(positions)`, which gives H_u with the shape (users, server's
antennas, user's antennas), and the attribute `precoders`. While that is None, each user takes the
best precoder for the plan's beamformer, and `at` assumes the `default_precoders`. Once it is set,
the channel is like any other.
"""

from typing import Any, cast

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels.derived import declares
from channel_sim.channels.protocol import Channel
from channel_sim.copies import with_arrays


def chooses_precoders(channel: Any) -> bool:
    """Whether the channel's users still have precoders to choose."""
    return declares(channel, "default_precoders") and channel.precoders is None


def best_precoders(
    channel: Any, beamformer: ComplexArray, positions: FloatArray | None
) -> ComplexArray:
    """H_u^H q at a norm of 1, which gives the gain ||H_u^H q||^2."""
    wanted = beamformer @ channel.matrices(positions).conj()
    # A user in an exact null may as well send from its first antenna.
    wanted[:, 0] += ~wanted.any(axis=1)
    return np.asarray(wanted / np.linalg.norm(wanted, axis=1, keepdims=True))


def precoded(channel: Channel, precoders: ComplexArray) -> Channel:
    """The channel under these `precoders` (users, user's antennas)."""
    return with_arrays(channel, precoders=precoders)


def with_default_precoders(channel: Any) -> Channel:
    """The channel with the precoders that its `at` assumes, held."""
    return precoded(channel, channel.default_precoders)


def from_first_antenna(channel: Any) -> Channel:
    """The channel of transmitters that do not precode."""
    if not chooses_precoders(channel):
        return cast(Channel, channel)
    return precoded(channel, np.eye(channel.user_antennas, dtype=complex)[[0] * channel.users])
