"""Channels that are made from any other: some of its users, a multiple, or a changed copy."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels.protocol import (
    Channel,
    Controls,
    channels_at,
    control_violation,
    is_matrix,
    is_movable,
    plain_controls,
)

_Kind = TypeVar("_Kind")


@dataclass(frozen=True, eq=False)
class ChannelView:
    """The users `rows` of the channel `original`, each times its entry of `factors`.

    It asks the original for every value, so it is right for a channel of any class.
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


def peak_gains(channel: Any, antennas: int) -> FloatArray:
    """For each user, a limit on |q^H h_u|^2; infinite if the channel offers no valid one."""
    if can_trust(channel, "peak_gains"):
        return np.asarray(channel.peak_gains(antennas))
    if is_matrix(channel):
        return np.asarray((np.abs(channels_at(channel, None)) ** 2).sum(axis=1))
    return np.full(channel.users, np.inf)


def of_users(channel: Any, users: IntArray) -> Channel:
    """The channel of the users with these indices, in that order."""
    if can_trust(channel, "of_users"):
        return cast(Channel, channel.of_users(users))
    rows = np.arange(channel.users)[users]
    if np.array_equal(rows, np.arange(channel.users)):
        return cast(Channel, channel)
    return ChannelView(channel, rows, np.ones(len(rows)))


def scaled(channel: Any, factors: FloatArray) -> Channel:
    """Each user's channel times that user's entry of `factors` (users,).

    The result's `at` can be called with positions alone.
    """
    if can_trust(channel, "scaled") and not plain_controls(channel):
        return cast(Channel, channel.scaled(factors))
    return ChannelView(channel, np.arange(channel.users), factors)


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


def can_trust(channel: object, method: str) -> bool:
    """Whether the channel has this method, and the method describes the channel's own `at`.

    A subclass that overrides `at` or `peak_gains` inherits methods that describe another channel.
    """
    for holder in (channel, *type(channel).__mro__):
        names = getattr(holder, "__dict__", {})
        if method in names or "at" in names or "peak_gains" in names:
            return method in names
    return False
