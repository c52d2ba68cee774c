"""Channels that are made from any other: some of its users, a multiple, or a changed copy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels.protocol import (
    Channel,
    ChannelTraits,
    Controls,
    channels_at,
    control_violation,
    controls_of,
    is_matrix,
    is_movable,
    plain_controls,
)
from channel_sim.channels.structure import Candidates, FieldResponse, UserOptions, Waves
from channel_sim.controls import Control
from channel_sim.copies import attributes_of

# A view has these methods only if its original has them.
_STRUCTURE = ("field_response", "waves", "candidates", "user_options")


@dataclass(frozen=True, eq=False)
class ChannelView:
    """The users `rows` of the channel `original`, each times its entry of `factors`.

    It asks the original for every value, so it is right for a channel of any class. Code that
    changes a channel's `gains` or `directions` changes the original's, and calls `viewed_like`.
    """

    original: Any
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

    @cached_property
    def controls(self) -> dict[str, Control]:
        """The original's other controls, for the users in the view."""
        return {name: each.of_users(self.rows) for name, each in controls_of(self.original).items()}

    def at(self, positions: FloatArray | None, **controls: Any) -> ComplexArray:
        """The channels (users, antennas). A control that is not given has its plain setting."""
        channels = channels_at(self.original, positions, self._for_all_users(controls))
        return channels[self.rows] * self.factors[:, None]

    def violation(self, **controls: Any) -> str | None:
        """The constraint of the original that the controls break, or None."""
        return control_violation(self.original, self._for_all_users(controls))

    def peak_gains(self, antennas: int) -> FloatArray:
        """For each user, a limit on |q^H h_u|^2."""
        return np.asarray(peak_gains(self.original, antennas)[self.rows] * self.factors**2)

    def of_users(self, users: IntArray) -> ChannelView:
        """The view of the users with these indices, in that order."""
        return replace(self, rows=self.rows[users], factors=self.factors[users])

    def scaled(self, factors: FloatArray) -> ChannelView:
        """Each user's channel times that user's entry of `factors` (users,)."""
        return replace(self, factors=self.factors * factors)

    def field_response(self) -> FieldResponse:
        """The original's paths, for the users in the view."""
        whole: FieldResponse = self.original.field_response()
        return whole._replace(
            gains=self._viewed(whole.gains),
            directions=whole.directions[self.rows],
            departures=None if whole.departures is None else whole.departures[self.rows],
        )

    def waves(self, setting: Controls) -> Waves:
        """The original's slopes, for the users in the view."""
        whole: Waves = self.original.waves(self._for_all_users(setting))
        return whole._replace(
            gains=self._viewed(whole.gains),
            rates=whole.rates if len(whole.rates) == 1 else whole.rates[self.rows],
            user_rates=None if whole.user_rates is None else whole.user_rates[self.rows],
        )

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """The original's candidates for one element, as the users in the view see them."""
        whole: Candidates = self.original.candidates(self._for_all_users(setting), element, rng)
        return whole._replace(
            table=self._viewed(whole.table),
            present=self._viewed(whole.present),
            rates=None if whole.rates is None else whole.rates[self.rows],
        )

    def user_options(self, setting: Controls, beamformer: ComplexArray) -> UserOptions:
        """The original's options, for the users in the view."""
        whole: UserOptions = self.original.user_options(self._for_all_users(setting), beamformer)
        return whole._replace(arrivals=self._viewed(whole.arrivals))

    def _viewed(self, amplitudes: NDArray[Any]) -> NDArray[Any]:
        """The view's part of an array that has the original's users on its first axis."""
        return np.asarray((amplitudes[self.rows].T * self.factors).T, amplitudes.dtype, order="C")

    def _for_all_users(self, controls: Controls) -> Controls:
        return for_all_users(self.original, self.rows, controls)


def for_all_users(channel: Channel, users: IntArray, controls: Controls) -> Controls:
    """The `controls` of these users, with plain rows for the channel's other users."""
    whole = dict(controls)
    for name, control in controls_of(channel).items():
        if control.per_user and name in controls:
            whole[name] = control.plain.copy()
            whole[name][users] = controls[name]
    return whole


def peak_gains(channel: Any, antennas: int) -> FloatArray:
    """For each user, a limit on |q^H h_u|^2; infinite if the channel offers no valid one."""
    if declares(channel, "peak_gains"):
        return np.asarray(channel.peak_gains(antennas))
    if is_matrix(channel):
        return np.asarray((np.abs(channels_at(channel, None)) ** 2).sum(axis=1))
    return np.full(channel.users, np.inf)


def of_users(channel: Any, users: IntArray) -> Channel:
    """The channel of the users with these indices, in that order."""
    if declares(channel, "of_users"):
        return cast(Channel, channel.of_users(users))
    rows = np.arange(channel.users)[users]
    if np.array_equal(rows, np.arange(channel.users)):
        return cast(Channel, channel)
    return ChannelView(channel, rows, np.ones(len(rows)))


def scaled(channel: Any, factors: FloatArray) -> Channel:
    """Each user's channel times that user's entry of `factors` (users,).

    The result's `at` can be called with positions alone.
    """
    if declares(channel, "scaled") and not plain_controls(channel):
        return cast(Channel, channel.scaled(factors))
    return ChannelView(channel, np.arange(channel.users), factors)


def original_of(channel: Channel) -> Channel:
    """The channel behind a `ChannelView`; any other channel itself."""
    return original_of(channel.original) if type(channel) is ChannelView else channel


def viewed_like(channel: Channel, version: Channel) -> Channel:
    """`channel`, with another `version` of its original in that original's place."""
    if type(channel) is not ChannelView:
        return version
    return replace(channel, original=viewed_like(channel.original, version))


def traits_of(channel: Channel) -> ChannelTraits:
    """The optional members of the channel's original, whose arrays have all of its users."""
    return ChannelTraits(original_of(channel))


def name_of(channel: Channel) -> str:
    """What messages call the channel: its class, or the hardware that it stands for."""
    return traits_of(channel).hardware_name or type(original_of(channel)).__name__


def declares(channel: object, member: str) -> bool:
    """Whether the channel has this member, and the member was written for the channel's physics.

    A subclass that overrides `at` or `peak_gains` has physics of its own. What it inherits, such
    as `waves` or `scaled`, describes its base class, and so does not count.
    """
    if type(channel) is ChannelView and member in _STRUCTURE:
        return declares(channel.original, member)
    # In Python's own order: the object, its class, and then each base class.
    for holder in (channel, *type(channel).__mro__):
        defined = attributes_of(holder)
        if member in defined:
            return True
        if "at" in defined or "peak_gains" in defined:
            return False
    return False


def stacked(rows: Sequence[Any], positions: FloatArray | None, controls: Controls) -> ComplexArray:
    """The channels (rows, users, antennas) of versions of one channel, with all controls given.

    A channel whose `at` first fills a large table offers `at_once`, which does without.
    """
    if declares(rows[0], "at_once"):
        return np.array([row.at_once(positions, **controls) for row in rows], complex)
    return np.array([row.at(positions, **controls) for row in rows], complex)
