"""A transmission that no user pays more for than it has left, whatever the scheme is."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.air import Reception, Signal, Uplink
from channel_sim.schemes.ofdm import transmit_band
from channel_sim.state import State, copied, storable

# A user who is still over its budget after its power was lowered so many times is left out.
_LOWERINGS = 4


class Sent(NamedTuple):
    """A reception, the scheme's state after it, and the places of the users who could not pay."""

    reception: Reception
    state: State
    stranded: IntArray


def within_budget(
    scheme: Scheme,
    signals: Sequence[Signal],
    uplinks: Sequence[Uplink],
    left: FloatArray,
    rng: np.random.Generator,
) -> Sent:
    """Transmit, and do it again with lower limits for as long as a user spends more than is `left`.

    That happens only under a scheme that sends for longer than was expected, such as `digital`.
    Each try starts from the same state and the same random stream.
    """
    everyone, state = np.arange(len(signals)), uplinks[0].state
    sending, lowerings = everyone, np.zeros(len(signals))
    while len(sending):
        working = copied(state)
        links = [replace(each, state=working) for each in uplinks]
        part = signals if sending is everyone else [signals[place] for place in sending.tolist()]
        stream = copy.deepcopy(rng) if np.isfinite(left).any() else rng
        reception = transmit_band(scheme, part, links, stream)
        if not (over := reception.energies > left[sending]).any():
            kept = storable(working, type(scheme).__name__)
            return Sent(
                _for_all(reception, sending, len(signals)), kept, np.setdiff1d(everyone, sending)
            )
        lowerings[sending[over]] += 1
        # Less power may mean a longer transmission, so each lowering is bolder than the last.
        factors = np.where(over, left[sending] / np.where(over, reception.energies, 1), 1)
        lowered = reception.powers * (1 - 1e-9) * factors ** lowerings[sending]
        limits = np.where(over, lowered, uplinks[0].max_power)
        stay = np.flatnonzero(lowerings[sending] <= _LOWERINGS)
        uplinks = [replace(each, max_power=limits).of_users(stay) for each in uplinks]
        sending = sending if len(stay) == len(sending) else sending[stay]
    return Sent(Reception.silent(signals), state, everyone)


def _for_all(reception: Reception, sending: IntArray, users: int) -> Reception:
    if len(sending) == users:
        return reception
    powers, durations = np.zeros(users), np.zeros(users)
    powers[sending] = reception.powers
    durations[sending] = (
        reception.channel_uses if reception.durations is None else reception.durations
    )
    return replace(reception, powers=powers, durations=durations)
