"""Any scheme on a wide band: entry n of each signal travels on subcarrier n mod K."""

from collections.abc import Callable, Sequence

import numpy as np

from channel_sim.schemes.air import Reception, Signal, Uplink

# Sends signals over one subcarrier's links.
Send = Callable[[Sequence[Signal], Uplink], Reception]


def over_subcarriers(signals: Sequence[Signal], uplinks: Sequence[Uplink], send: Send) -> Reception:
    """Send each subcarrier's entries by themselves, and join what arrives into one reception.

    Channel uses and energies add up over the subcarriers, and errors are means over the entries.
    A user's power is its highest on any subcarrier, and its duration is what then gives its energy.
    """
    if len(uplinks) == 1:
        return send(signals, uplinks[0])
    table, step = np.array([signals[user] for user in range(len(signals))]), len(uplinks)
    used = uplinks[: table.shape[1]]
    parts = [send(list(table[:, first::step]), uplink) for first, uplink in enumerate(used)]
    aggregate = np.empty(table.shape[1])
    for first, part in enumerate(parts):
        aggregate[first::step] = part.aggregate
    entries = [len(part.aggregate) for part in parts]
    powers = np.max([part.powers for part in parts], axis=0)
    energies = np.sum([part.energies for part in parts], axis=0)
    return Reception(
        aggregate,
        mse_predicted=float(np.average([part.mse_predicted for part in parts], weights=entries)),
        mse_measured=float(np.average([part.mse_measured for part in parts], weights=entries)),
        powers=powers,
        channel_uses=sum(part.channel_uses for part in parts),
        durations=energies / np.where(powers > 0, powers, 1),
    )
