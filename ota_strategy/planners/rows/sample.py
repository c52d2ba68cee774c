"""Some of a problem's rows, on which a search works, and a candidate plan on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Channel, arrays_of, has_arrays, of_users
from channel_sim.channels.derived import stacked
from channel_sim.channels.structure import POSITIONS
from channel_sim.hardware.both_ends import BothEndsChannel
from channel_sim.rows import Rows
from ota_strategy.planners.controls.space import Setting, Space


@dataclass(frozen=True, eq=False)
class State:
    """A candidate plan on a sample of rows.

    Attributes
    ----------
    channels : complex, shape (subcarriers, draws, users, antennas)
        The rows at the `setting`, scaled as `Problem.scaled_channel` is.
    weights : complex, shape (subcarriers, antennas)
        The unit beamformers.
    selected, value
        The users in rising order, and the goal's value.
    prices : shape (users,), or None
        What each selected user adds to the noise, if the solver has worked that out.
    """

    setting: Setting
    channels: ComplexArray
    weights: ComplexArray
    selected: IntArray
    value: float = np.inf
    prices: FloatArray | None = None

    @property
    def arrivals(self) -> ComplexArray:
        """z = q^H h on every row, shape (subcarriers, draws, users)."""
        return np.asarray((self.channels @ self.weights.conj()[:, None, :, None])[..., 0])


def best_of(*states: State) -> State:
    """The state with the lowest value; of equal ones, the first."""
    return min(states, key=lambda state: state.value)


class Sample:
    """The rows of a space's users on some `subcarriers`, with at most so many `draws` on each."""

    def __init__(
        self, space: Space, rows: Rows, subcarriers: Sequence[int], draws: int | None = None
    ) -> None:
        self.space, self.subcarriers = space, np.asarray(subcarriers)
        self.scales = space.problem.scales[space.users]
        self._rows: list[list[Any]] = list(rows.on(subcarriers, draws))
        if len(space.users) < space.problem.users:
            self._rows = [[of_users(row, space.users) for row in each] for each in self._rows]
        self.shape = len(self._rows), len(self._rows[0])
        self._has_paths = space.problem.movable and has_arrays(space.channel)
        self._structured: list[list[Any]] = [] if self._has_paths else self._rows

    def at(self, setting: Setting) -> ComplexArray:
        """The scaled channels (subcarriers, draws, users, antennas)."""
        controls = dict(setting)
        positions = controls.pop(POSITIONS, None)
        channels = np.array([stacked(rows, positions, controls) for rows in self._rows])
        return channels * self.scales[:, None]

    def offers(self, method: str, controls: list[str] | None = None) -> bool:
        """Whether the channel has this piece of structure, as `Space.structure` decides it."""
        if self._has_paths:
            return method != "user_options"
        return self.space.structure(method, controls) is not None

    def asked(
        self, ask: Callable[[int, Any, Setting], Any], setting: Setting, draws: int | None = None
    ) -> list[list[Any]]:
        """`ask(subcarrier, channel, setting)` for each row, or for about so many of the `draws`."""
        if self._has_paths:
            # Movable antennas have the structure of `both_ends` with users who cannot move.
            self._structured = self._structured or [[*map(_with_ends, each)] for each in self._rows]
            setting = setting | {"user_positions": np.zeros((len(self.scales), 2))}
        step = max(self.shape[1] // (draws or self.shape[1]), 1)
        return [
            [ask(index, row, setting) for row in rows[::step]]
            for index, rows in enumerate(self._structured)
        ]

    def taken_over(self, state: State, source: "Sample") -> State:
        """A state of another sample, with the beamformers of its nearest subcarriers."""
        nearest = np.abs(self.subcarriers[:, None] - source.subcarriers).argmin(axis=1)
        return State(state.setting, self.at(state.setting), state.weights[nearest], state.selected)


def spread_evenly(count: int, most: int) -> list[int]:
    """At most so many indices below `count`, each in the middle of an equal part."""
    parts = min(count, most)
    return [(2 * part + 1) * count // (2 * parts) for part in range(parts)]


def _with_ends(channel: Channel) -> BothEndsChannel:
    gains, directions = arrays_of(channel)
    assert directions is not None
    return BothEndsChannel(gains, directions, np.zeros_like(directions), (0.0, 0.0))
