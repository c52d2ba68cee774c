"""The true channel of a round, and what the server knows of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from channel_sim.arrays import IntArray
from channel_sim.channels import Channel, channels_at, has_arrays, is_movable, of_users
from channel_sim.channels.derived import name_of
from channel_sim.propagation.estimation import Uncertainty, estimate
from channel_sim.settings import ArraySettings
from channel_sim.streams import random_stream


class Knowledge(NamedTuple):
    """The `true` channel on each subcarrier, the server's estimates, and their uncertainty."""

    true: Sequence[Channel]
    known: Sequence[Channel]
    uncertainty: Uncertainty | None

    def of_users(self, users: IntArray) -> "Knowledge":
        """The same for the users with these indices, in that order."""
        true = [of_users(channel, users) for channel in self.true]
        known = true if self.known is self.true else [of_users(each, users) for each in self.known]
        return Knowledge(true, known, self.uncertainty)


def estimated(
    true: Sequence[Channel], errors: Uncertainty, array: ArraySettings, seed: int, draw: int
) -> Knowledge:
    """What is known with these `errors`. One draw of them holds on all subcarriers."""
    sizes = errors.gain_error, errors.angle_error_deg
    if not any(sizes):
        return Knowledge(true, true, None)
    known = [
        estimate(channel, *sizes, random_stream(seed, "estimate", draw), errors.angle_model)
        for channel in true
    ]
    _check_estimate(true[0], known[0], errors, array)
    return Knowledge(true, known, errors.acting_on(known[0]))


def _check_estimate(true: Any, known: Channel, errors: Uncertainty, array: ArraySettings) -> None:
    """Refuse estimation errors that the `at` of a user's own channel does not see."""
    # One antenna stands at the origin, where no angle matters.
    sees_angles = hasattr(true, "directions") and is_movable(true) and array.antennas > 1
    if (is_movable(true) and has_arrays(true)) or not (errors.gain_error or sees_angles):
        return
    layout = array.layouts.fixed_layout(array.antennas) if is_movable(true) else None
    channels = channels_at(true, layout)
    if channels.any() and np.array_equal(channels, channels_at(known, layout)):
        key = "gain_error" if errors.gain_error else "angle_error_deg"
        raise ValueError(
            f"channel.{key} cannot act on {name_of(true)}: the errors are put into "
            "a channel's attributes `gains` and `directions`, which its `at` does not read"
        )
