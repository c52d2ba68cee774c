"""What a channel must offer, and how to ask it for the members that it may lack."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray

# Every control but the antennas' positions, by name: real or integer arrays, such as phases.
Controls = Mapping[str, NDArray[Any]]


@runtime_checkable
class Channel(Protocol):
    """The channels of all users. A class of your own needs only `users` and `at`.

    It may also have any of the following.

    Attributes
    ----------
    movable : bool
        False if the channel does not depend on the antennas' positions. True by default.
    controls : dict of arrays
        The other things that a planner may set, such as `{"phases": np.zeros(40)}`. Each value is
        the plain setting, which a plan keeps unless it gives another of the same shape. `at`
        receives them as keyword arguments.
    violation : method(**controls)
        The constraint that those controls break, in words, or None.
    peak_gains : method(antennas)
        For each user, a limit on |q^H h_u|^2 over all controls and unit beamformers. Without it
        the lower bound of a channel that has positions or controls is zero.
    gains, directions : arrays
        The complex amplitudes and direction cosines that `at` reads. Fading and estimation errors
        change them in a copy of the channel.
    of_users, scaled : method(users), method(factors)
        As those of `PathChannel`. Without them a `ChannelView` stands in for the result.
    """

    @property
    def users(self) -> int:
        """The number of users."""

    def at(self, positions: FloatArray | None, /) -> ComplexArray:
        """The channels h_u[i], shape (users, antennas).

        `positions` has shape (antennas, 2), in wavelengths. It is None unless `movable`.
        """


def is_movable(channel: Channel) -> bool:
    """Whether the channel depends on the antennas' positions."""
    return bool(getattr(channel, "movable", True))


def plain_controls(channel: Channel) -> Controls:
    """The channel's controls other than positions, each at its plain setting."""
    return {name: np.asarray(plain) for name, plain in getattr(channel, "controls", {}).items()}


def is_matrix(channel: Channel) -> bool:
    """Whether nothing can be adjusted, so that one matrix is the whole channel."""
    return not is_movable(channel) and not plain_controls(channel)


def control_violation(channel: Channel, controls: Controls) -> str | None:
    """The constraint of the channel that the controls break, in words, or None."""
    return channel.violation(**controls) if controls and hasattr(channel, "violation") else None


def channels_at(
    channel: Channel, positions: FloatArray | None, controls: Controls | None = None
) -> ComplexArray:
    """The channels (users, antennas). A control that is not given has its plain setting."""
    return np.asarray(channel.at(positions, **{**plain_controls(channel), **(controls or {})}))
