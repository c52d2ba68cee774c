"""The channels of all users at one moment, as a function of the hardware's controls.

`Channel` says what a channel must offer. The functions below it work on any channel, so other
code never asks for a channel's class.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray

# Every control but the antennas' positions, by name: real or integer arrays, such as phases.
Controls = Mapping[str, NDArray[Any]]

_Kind = TypeVar("_Kind")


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
        ...

    def at(self, positions: FloatArray | None, /) -> ComplexArray:
        """The channels h_u[i], shape (users, antennas).

        `positions` has shape (antennas, 2), in wavelengths. It is None unless `movable`.
        """
        ...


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
        return len(self.gains)

    def at(self, positions: FloatArray | None) -> ComplexArray:
        """The channels (users, antennas) at `positions` (antennas, 2), in wavelengths."""
        if positions is None:
            raise ValueError("this channel depends on the antennas' positions, and none are given")
        steering = np.exp(2j * np.pi * (self.directions @ positions.T))
        return np.asarray(np.einsum("ul,uln->un", self.gains, steering))

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, a limit on |q^H h_u|^2 over all layouts and unit beamformers."""
        if not _is_current(self, "peak_gains"):
            return peak_gains(self, antennas)
        return np.asarray(antennas * np.abs(self.gains).sum(axis=1) ** 2)

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        if not _is_current(self, "of_users"):
            return of_users(self, users)
        return with_arrays(self, gains=self.gains[users], directions=self.directions[users])

    def scaled(self, factors: FloatArray) -> Channel:
        """Each user's channel times that user's entry of `factors` (users,)."""
        if not _is_current(self, "scaled"):
            return scaled(self, factors)
        return with_arrays(self, gains=self.gains * factors[:, None])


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
        return len(self.gains)

    def at(self, positions: FloatArray | None) -> ComplexArray:
        """The channels (users, antennas), wherever the antennas stand."""
        return self.gains

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, the largest |q^H h_u|^2 over unit beamformers."""
        if not _is_current(self, "peak_gains"):
            return peak_gains(self, antennas)
        return np.asarray((np.abs(self.gains) ** 2).sum(axis=1))

    def of_users(self, users: IntArray) -> Channel:
        """The channel of the users with these indices, in that order."""
        if not _is_current(self, "of_users"):
            return of_users(self, users)
        return with_arrays(self, gains=self.gains[users])

    def scaled(self, factors: FloatArray) -> Channel:
        """Each user's channel times that user's entry of `factors` (users,)."""
        if not _is_current(self, "scaled"):
            return scaled(self, factors)
        return with_arrays(self, gains=self.gains * factors[:, None])


@dataclass(frozen=True, eq=False)
class ChannelView:
    """Some users of another channel, each times a factor. It asks that channel for every value.

    Attributes
    ----------
    original
        The channel of all users, unchanged.
    rows : shape (users,)
        The index in `original` of each user of the view.
    factors : shape (users,)
        What each user's amplitudes are multiplied by.
    """

    original: Channel
    rows: IntArray
    factors: FloatArray

    @property
    def users(self) -> int:
        """The number of users in the view."""
        return len(self.rows)

    @property
    def movable(self) -> bool:
        """Whether the original depends on the antennas' positions."""
        return is_movable(self.original)

    @property
    def controls(self) -> Controls:
        """The plain setting of the original's other controls."""
        return plain_controls(self.original)

    def at(self, positions: FloatArray | None, **controls: Any) -> ComplexArray:
        """The channels (users, antennas). A control that is not given has its plain setting."""
        return channels_at(self.original, positions, controls)[self.rows] * self.factors[:, None]

    def violation(self, **controls: Any) -> str | None:
        """The constraint of the original that the controls break, or None."""
        return control_violation(self.original, controls)

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, a limit on |q^H h_u|^2."""
        return np.asarray(peak_gains(self.original, antennas)[self.rows] * self.factors**2)

    def of_users(self, users: IntArray) -> ChannelView:
        """The view of the users with these indices, in that order."""
        return replace(self, rows=self.rows[users], factors=self.factors[users])

    def scaled(self, factors: FloatArray) -> ChannelView:
        """Each user's channel times that user's entry of `factors` (users,)."""
        return replace(self, factors=self.factors * factors)


class ChannelArrays(NamedTuple):
    """The arrays of a `PathChannel`, or those of a `MatrixChannel` if `directions` is None."""

    gains: ComplexArray
    directions: FloatArray | None


class UnsupportedChannelError(ValueError):
    """Something needs a channel's arrays, and only its `at` says what the channel is."""


def is_movable(channel: Channel) -> bool:
    """Whether the channel depends on the antennas' positions."""
    return bool(getattr(channel, "movable", True))


def plain_controls(channel: Channel) -> Controls:
    """The channel's controls other than positions, each at its plain setting."""
    return {name: np.asarray(plain) for name, plain in getattr(channel, "controls", {}).items()}


def control_violation(channel: Channel, controls: Controls) -> str | None:
    """The constraint of the channel that the controls break, in words, or None."""
    return channel.violation(**controls) if controls and hasattr(channel, "violation") else None


def channels_at(
    channel: Channel, positions: FloatArray | None, controls: Controls | None = None
) -> ComplexArray:
    """The channels (users, antennas). A control that is not given has its plain setting."""
    return np.asarray(channel.at(positions, **{**plain_controls(channel), **(controls or {})}))


def peak_gains(channel: Any, antennas: int) -> FloatArray:
    """For each user, a limit on |q^H h_u|^2; infinite if the channel offers no valid one."""
    if _is_current(channel, "peak_gains"):
        return np.asarray(channel.peak_gains(antennas))
    if _is_matrix(channel):
        return MatrixChannel(channels_at(channel, None)).peak_gains(antennas)
    return np.full(channel.users, np.inf)


def of_users(channel: Any, users: IntArray) -> Channel:
    """The channel of the users with these indices, in that order."""
    if _is_current(channel, "of_users"):
        return cast(Channel, channel.of_users(users))
    rows = np.arange(channel.users)[users]
    if np.array_equal(rows, np.arange(channel.users)):
        return cast(Channel, channel)
    return ChannelView(channel, rows, np.ones(len(rows)))


def scaled(channel: Any, factors: FloatArray) -> Channel:
    """Each user's channel times that user's entry of `factors` (users,).

    The result's `at` can be called with positions alone.
    """
    if _is_current(channel, "scaled") and not plain_controls(channel):
        return cast(Channel, channel.scaled(factors))
    if _is_matrix(channel):
        return MatrixChannel(channels_at(channel, None) * factors[:, None])
    return ChannelView(channel, np.arange(channel.users), factors)


def has_arrays(channel: Channel) -> bool:
    """Whether `arrays_of` can describe the channel exactly."""
    follows_paths = type(original_of(channel)).at is PathChannel.at
    return follows_paths or _is_matrix(channel)


def arrays_of(channel: Any) -> ChannelArrays:
    """The arrays that describe the channel exactly, for code that does not call its `at`.

    Raises UnsupportedChannelError for a channel with an `at` of its own that depends on positions
    or other controls.
    """
    if not has_arrays(channel):
        raise UnsupportedChannelError(
            f"the channel {type(original_of(channel)).__name__} has an `at` of its own, so path "
            "gains and directions do not describe it"
        )
    if _is_matrix(channel):
        return ChannelArrays(channels_at(channel, None), None)
    if type(channel) is ChannelView:
        paths = PathChannel(*cast(Any, arrays_of(channel.original)))
        channel = scaled(paths.of_users(channel.rows), channel.factors)
    return ChannelArrays(channel.gains, channel.directions)


def original_of(channel: Channel) -> Channel:
    """The channel behind a `ChannelView`; any other channel itself."""
    return original_of(channel.original) if type(channel) is ChannelView else channel


def with_arrays(channel: _Kind, **arrays: NDArray[Any]) -> _Kind:
    """A copy of the channel with these attributes replaced. It keeps its class and other state."""
    changed = copy.copy(channel)
    for name in list(getattr(changed, "__dict__", ())):
        # A cached value may have been worked out from the old arrays.
        if isinstance(getattr(type(channel), name, None), cached_property):
            del vars(changed)[name]
    for name, array in arrays.items():
        object.__setattr__(changed, name, array)
    return changed


def _is_matrix(channel: Channel) -> bool:
    """Whether nothing can be adjusted, so that one matrix is the whole channel."""
    return not is_movable(channel) and not plain_controls(channel)


def _is_current(channel: object, method: str) -> bool:
    """Whether the channel has this method, and no subclass has changed the channel since.

    A method that was written for another `at` or `peak_gains` would describe another channel.
    """
    for kind in type(channel).__mro__:
        if method in vars(kind):
            return True
        if vars(kind).keys() & {"at", "peak_gains"}:
            break
    return False
