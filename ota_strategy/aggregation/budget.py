"""A transmission that no user pays more for than it may spend, whatever the scheme is."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.ofdm import transmit_band
from channel_sim.schemes.sums import Signal
from channel_sim.state import State, copied, storable

# A user cannot pay if it would have to send for so many times as long as the round takes.
_LONGEST_STRETCH = 1000
# An energy that passes its allowance by this share does so only by rounding.
_ROUNDING = 1e-12
# A lowered limit aims this share below the allowance.
_MARGIN = 1e-9


class Sent(NamedTuple):
    """A reception, and what it took to keep it within the users' allowances.

    Attributes
    ----------
    state
        What the scheme remembers after it.
    uplinks
        The links of all the users, with the power limits that they had in the end.
    stranded
        The places of the users who could not pay at any power, and so were silent.
    is_lowered
        Whether an allowance changed the transmission at all.
    """

    reception: Reception
    state: State
    uplinks: Sequence[Uplink]
    stranded: IntArray
    is_lowered: bool


def within_budget(
    scheme: Scheme,
    signals: Sequence[Signal],
    uplinks: Sequence[Uplink],
    allowed: FloatArray,
    rng: np.random.Generator,
) -> Sent:
    """Transmit, and do it again with lower limits for as long as a user spends more than `allowed`.

    The first try ignores the allowances, so those that nobody reaches change nothing. Each try
    starts from the same state and the same random stream.
    """
    everyone, state = np.arange(len(signals)), uplinks[0].state
    sending, lowerings = everyone, np.zeros(len(signals))
    floors: FloatArray | None = None
    while len(sending):
        working = copied(state)
        links = [replace(each, state=working) for each in uplinks]
        part = signals
        if len(sending) < len(everyone):
            links = [each.of_users(sending) for each in links]
            part = [signals[place] for place in sending.tolist()]
        stream = copy.deepcopy(rng) if np.isfinite(allowed).any() else rng
        reception = _for_all(transmit_band(scheme, part, links, stream), sending, len(everyone))
        over = np.flatnonzero(reception.energies > allowed * (1 + _ROUNDING))
        if not len(over):
            kept, stranded = storable(working, type(scheme).__name__), np.delete(everyone, sending)
            return Sent(reception, kept, uplinks, stranded, bool(lowerings.any()))
        if floors is None:
            longest = max(reception.channel_uses, np.max(_durations(reception)))
            floors = allowed / (_LONGEST_STRETCH * longest)
        limits = np.full(len(everyone), uplinks[0].max_power, dtype=float)
        sending = np.setdiff1d(sending, over[limits[over] <= floors[over]])
        # Energy may fall more slowly than the limit: a digital turn grows longer, and on a wide
        # band the limit touches only the weakest subcarriers. So each lowering is twice as bold.
        factors = (1 - _MARGIN) * allowed[over] / reception.energies[over]
        lowered = reception.powers[over] * factors ** (2 ** lowerings[over])
        limits[over] = np.minimum(np.maximum(lowered, floors[over]), limits[over])
        lowerings[over] += 1
        uplinks = [replace(each, max_power=limits) for each in uplinks]
    return Sent(Reception.silent(signals), state, uplinks, everyone, True)


def _durations(reception: Reception) -> FloatArray | int:
    return reception.channel_uses if reception.durations is None else reception.durations


def _for_all(reception: Reception, sending: IntArray, users: int) -> Reception:
    if len(sending) == users:
        return reception
    powers, durations = np.zeros(users), np.zeros(users)
    powers[sending], durations[sending] = reception.powers, _durations(reception)
    return replace(reception, powers=powers, durations=durations)
