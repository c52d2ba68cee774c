"""Log-normal shadowing: a lasting factor on each user's path loss."""

from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel, scaled
from channel_sim.channels.derived import declares
from channel_sim.copies import with_arrays
from channel_sim.trial_streams import leading_axes, user_stream


def shadowing_factors(users: int, deviation_db: float, seed: int) -> FloatArray:
    """The factor on each user's amplitudes."""
    levels = user_stream(seed, "shadowing").normal(0, deviation_db, (*leading_axes(seed), users))
    return np.asarray(10 ** (levels / 20))


def shadowed(channels: list[Any], deviation_db: float, seed: int) -> list[Channel]:
    """The versions of a channel, with each user's power changed by one normal draw in dB.

    Adding users leaves the draws of the others as they were.
    """
    if deviation_db == 0:
        return channels
    return with_path_loss(channels, shadowing_factors(channels[0].users, deviation_db, seed))


def with_path_loss(channels: list[Any], factors: FloatArray) -> list[Channel]:
    """The versions of a channel, with each user's amplitudes times its entry of `factors`.

    A class that says `is_linear` in its `gains` has those changed, and so keeps its class. Any
    other is scaled from outside.
    """
    if not (declares(channels[0], "is_linear") and channels[0].is_linear):
        return [scaled(channel, factors) for channel in channels]
    return [with_arrays(channel, gains=(channel.gains.T * factors.T).T) for channel in channels]
