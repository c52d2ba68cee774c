"""The true channel of a round, and what the server knows of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import IntArray
from channel_sim.channels import Channel, has_arrays, is_movable, of_users
from channel_sim.channels.derived import name_of, original_of, stacked, traits_of
from channel_sim.channels.protocol import is_matrix, plain_controls
from channel_sim.copies import with_arrays
from channel_sim.propagation.estimation import Uncertainty, estimate
from channel_sim.settings import ArraySettings
from channel_sim.trial_streams import user_stream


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
    _check_band(true, array)
    sizes = errors.gain_error, errors.angle_error_deg
    if not any(sizes):
        return Knowledge(true, true, None)
    known = [
        estimate(channel, *sizes, user_stream(seed, "estimate", draw), errors.angle_model)
        for channel in true
    ]
    _check_estimate(true[0], known[0], errors, array)
    return Knowledge(true, known, errors.acting_on(known[0]))


def _check_band(true: Sequence[Channel], array: ArraySettings) -> None:
    """Refuse delays that the `at` of a user's own channel does not see."""
    first, last = traits_of(true[0]).gains, traits_of(true[-1]).gains
    if first is not last and not np.array_equal(np.asarray(first), np.asarray(last)):
        _check_read(true[0], "gains", last, "delay_spread_ns", array)


def _check_estimate(
    true: Channel, known: Channel, errors: Uncertainty, array: ArraySettings
) -> None:
    """Refuse each estimation error that the `at` of a user's own channel does not see."""
    # A matrix with no `gains` of its own has the errors in its entries.
    if errors.gain_error and type(original_of(known)) is type(original_of(true)):
        _check_read(true, "gains", traits_of(known).gains, "gain_error", array)
    # A matrix with no directions has no angles. Nor do they matter to one antenna at the origin.
    has_angles = not is_matrix(true) if traits_of(true).directions is None else array.antennas > 1
    if errors.angle_error_deg and has_angles:
        _check_read(true, "directions", traits_of(known).directions, "angle_error_deg", array)


def _check_read(
    channel: Channel, attribute: str, changed: object, key: str, array: ArraySettings
) -> None:
    """Raise ValueError unless there is a `changed` value of `attribute` that changes `at`."""
    original = original_of(channel)
    if changed is not None:
        versions = original, with_arrays(original, **{attribute: changed})
        if is_movable(original) and has_arrays(versions[1]):
            return
        layout = array.layouts.fixed_layout(array.antennas) if is_movable(original) else None
        before, after = stacked(versions, layout, plain_controls(original))
        if not (before.any() and np.array_equal(before, after)):
            return
    raise ValueError(
        f"channel.{key} cannot act on {name_of(channel)}: it changes a channel's attribute "
        f"`{attribute}`, which its `at` does not read. Have `at` read that, or leave the key out"
    )
