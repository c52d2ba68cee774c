"""The two built-in channels, and their arrays for code that works on these directly.

In a block of Monte Carlo trials, their arrays and the results of `at` and `peak_gains` have the
trials on a further first axis.
"""

from dataclasses import dataclass
from types import MethodType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels.derived import (
    ChannelView,
    declares,
    name_of,
    of_users,
    original_of,
    peak_gains,
    scaled,
)
from channel_sim.channels.protocol import Channel, ChannelTraits, channels_at, is_matrix
from channel_sim.copies import with_arrays


@dataclass(frozen=True, eq=False)
class PathChannel:
    """The field-response model for movable antennas, h_u[i] = sum_l beta_ul exp(j 2 pi d_ul . p_i).

    Attributes
    ----------
    gains : complex, shape (users, paths)
        The paths' amplitudes beta_ul at the origin, path loss included; no unit. Zeros pad a user
        with fewer paths.
    directions : shape (users, paths, 2)
        The paths' direction cosines d_ul along the array's x and y axes; no unit.
    """

    gains: ComplexArray
    directions: FloatArray
    movable: ClassVar[bool] = True

    @property
    def users(self) -> int:
        """The number of users."""
        return _users_of(self)

    def at(self, positions: FloatArray | None) -> ComplexArray:
        """The channels (users, antennas) at `positions` (antennas, 2), in wavelengths."""
        if positions is None:
            raise ValueError("this channel depends on the antennas' positions, and none are given")
        steering = np.exp(2j * np.pi * (self.directions @ positions.T))
        return np.asarray(np.einsum("...l,...ln->...n", self.gains, steering))

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, a limit on |q^H h_u|^2 over all layouts and unit beamformers."""
        if not declares(self, "peak_gains"):
            return peak_gains(self, antennas)
        return np.asarray(antennas * np.abs(self.gains).sum(axis=-1) ** 2)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        if not declares(self, "of_users"):
            return of_users(self, users)
        return with_arrays(self, gains=self.gains[users], directions=self.directions[users])

    def scaled(self, factors: FloatArray) -> Channel:
        """Each user's channel times that user's entry of `factors` (users,)."""
        if not declares(self, "scaled"):
            return scaled(self, factors)
        return with_arrays(self, gains=self.gains * factors[..., None])


@dataclass(frozen=True, eq=False)
class MatrixChannel:
    """A channel that does not depend on position: Rayleigh fading, or a measured fixed array.

    Attributes
    ----------
    gains : complex, shape (users, antennas)
        The amplitudes h_u[i], path loss included; no unit.
    """

    gains: ComplexArray
    movable: ClassVar[bool] = False

    @property
    def users(self) -> int:
        """The number of users."""
        return _users_of(self)

    def at(self, positions: FloatArray | None) -> ComplexArray:
        """The channels (users, antennas), wherever the antennas stand."""
        return self.gains

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the largest |q^H h_u|^2 over unit beamformers."""
        if not declares(self, "peak_gains"):
            return peak_gains(self, antennas)
        return np.asarray((np.abs(self.gains) ** 2).sum(axis=-1))

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        if not declares(self, "of_users"):
            return of_users(self, users)
        return with_arrays(self, gains=self.gains[users])

    def scaled(self, factors: FloatArray) -> Channel:
        """Each user's channel times that user's entry of `factors` (users,)."""
        if not declares(self, "scaled"):
            return scaled(self, factors)
        return with_arrays(self, gains=self.gains * factors[..., None])


def _users_of(channel: PathChannel | MatrixChannel) -> int:
    # A subclass may give its gains further axes of its own, behind the users.
    is_block = type(channel) in (PathChannel, MatrixChannel) and np.ndim(channel.gains) == 3
    return len(channel.gains[0] if is_block else channel.gains)


class ChannelArrays(NamedTuple):
    """The arrays of a `PathChannel`, or those of a `MatrixChannel` if `directions` is None."""

    gains: ComplexArray
    directions: FloatArray | None


class UnsupportedChannelError(ValueError):
    """Code needs a channel's path gains and directions, but the channel has its own `at`."""


def has_arrays(channel: Channel) -> bool:
    """Whether `arrays_of` can describe the channel exactly."""
    return _is_field_response(original_of(channel)) or is_matrix(channel)


def _is_field_response(channel: Channel) -> bool:
    """Whether its `at` is the formula of `PathChannel`, on its own `gains` and `directions`."""
    at: object = channel.at
    if not (isinstance(at, MethodType) and at.__func__ is PathChannel.at):
        return False
    # A wrapper may hand out the `at` of another channel, which reads that channel's arrays.
    shown, read = ChannelTraits(channel), ChannelTraits(at.__self__)
    return shown.gains is read.gains and shown.directions is read.directions


def arrays_of(channel: Any) -> ChannelArrays:
    """The arrays that describe the channel exactly, for code that does not call its `at`.

    Raises UnsupportedChannelError for a channel with an `at` of its own that depends on positions
    or other controls.
    """
    if not has_arrays(channel):
        raise UnsupportedChannelError(
            f"the channel {name_of(channel)} has an `at` of its own, so path "
            "gains and directions do not describe it"
        )
    if is_matrix(channel):
        return ChannelArrays(channels_at(channel, None), None)
    if type(channel) is not ChannelView:
        return ChannelArrays(channel.gains, channel.directions)
    paths: Any = arrays_of(channel.original)
    rows = channel.rows
    return ChannelArrays(paths.gains[rows] * channel.factors[:, None], paths.directions[rows])
