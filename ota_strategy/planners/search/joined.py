"""The users' channel and the interferers' as one, with all the structure that they declare."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Candidates, Controls, FieldResponse, UserOptions, Waves
from channel_sim.channels.derived import stacked
from channel_sim.channels.structure import POSITIONS
from ota_strategy.interference.known import shared_controls


class Joined:
    """A channel whose last rows are the interferers'.

    A control with a row for each user does not act on them. Only the methods that both parts
    declare may be called.
    """

    def __init__(self, users: Any, others: Any) -> None:
        self._users, self._others = users, others
        self._tables: dict[int, tuple[Any, Any, Any]] = {}

    def at(self, positions: FloatArray | None, **controls: Any) -> ComplexArray:
        """The channels (users + interferers, antennas)."""
        theirs = stacked([self._others], positions, shared_controls(self._others, controls))
        return np.vstack([*stacked([self._users], positions, controls), *theirs])

    def waves(self, setting: Controls) -> Waves:
        """The gradients of both."""
        own, theirs = self._users.waves(setting), self._others.waves(self._for_others(setting))
        axes = own.rates.shape[-1]
        rates = [np.broadcast_to(each.rates, (*each.gains.shape, axes)) for each in (own, theirs)]
        whole: Waves = own._replace(gains=_rows(own.gains, theirs.gains), rates=_rows(*rates))
        return whole._replace(user_rates=_unmoved(own.user_rates, theirs.gains))

    def candidates(self, setting: Controls, element: int, rng: np.random.Generator) -> Candidates:
        """The same candidates for both. A table that stays the same is joined only once."""
        theirs = self._others.candidates(self._for_others(setting), element, copy.deepcopy(rng))
        own: Candidates = self._users.candidates(setting, element, rng)
        if not any(own.table is kept[0] for kept in self._tables.values()):
            rates = None if own.rates is None else _rows(own.rates, theirs.rates)
            self._tables[element] = own.table, _rows(own.table, theirs.table), rates
        _, table, rates = next(kept for kept in self._tables.values() if own.table is kept[0])
        return own._replace(table=table, present=_rows(own.present, theirs.present), rates=rates)

    def user_options(self, setting: Controls, beamformer: ComplexArray) -> UserOptions:
        """The users' options. An interferer arrives alike under all of them."""
        own: UserOptions = self._users.user_options(setting, beamformer)
        controls = dict(self._for_others(setting))
        theirs = self._others.at(controls.pop(POSITIONS, None), **controls) @ beamformer.conj()
        return own._replace(arrivals=_rows(own.arrivals, np.outer(theirs, np.ones(len(own.rows)))))

    def _for_others(self, setting: Controls) -> Controls:
        return shared_controls(self._others, setting)


def joined_fields(own: FieldResponse, theirs: FieldResponse, plain: Controls) -> FieldResponse:
    """The paths of users and interferers. Those stand at the `plain` value of their own places."""
    gains = theirs.gains
    if theirs.user_control is not None and theirs.departures is not None:
        turns = np.einsum("ulx,ux->ul", theirs.departures, plain[theirs.user_control])
        gains = gains * np.exp(2j * np.pi * turns)
    paths = _rows(own.gains, gains), _rows(own.directions, theirs.directions)
    return FieldResponse(*paths, own.user_control, _unmoved(own.departures, gains))


def _unmoved(departures: FloatArray | None, gains: ComplexArray) -> FloatArray | None:
    """The users' departures, and zeros for the interferers with these gains."""
    zeros = np.zeros((len(gains), gains.shape[-1], 2))
    return None if departures is None else _rows(departures, zeros)


def _rows(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """The rows of both arrays. Where one has fewer paths, zeros pad it."""
    shape = np.maximum(first.shape[1:], second.shape[1:]).astype(int)
    both = np.zeros((len(first) + len(second), *shape), first.dtype)
    for part, array in ((both[: len(first)], first), (both[len(first) :], second)):
        part[*map(slice, array.shape)] = array
    return both
