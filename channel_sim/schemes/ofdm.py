"""Any scheme on a wide band: entry n of each signal travels on subcarrier n mod K."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.protocol import Scheme, still_holds
from channel_sim.schemes.sums import Signal

# Sends signals over one subcarrier's links.
Send = Callable[[Sequence[Signal], Uplink], Reception]


def transmit_band(
    scheme: Scheme, signals: Sequence[Signal], uplinks: Sequence[Uplink], rng: np.random.Generator
) -> Reception:
    """Send the signals with any scheme over each subcarrier's links, which share one state.

    Raises ValueError if a Reception of the scheme cannot be right.
    """

    def checked(reception: Reception, part: Sequence[Signal], limits: Any) -> Reception:
        return _checked(reception, type(scheme).__name__, (len(part), len(part[0])), limits)

    if still_holds(scheme, "transmit_band"):
        whole = cast(Any, scheme).transmit_band(signals, uplinks, rng)
        return checked(whole, signals, uplinks[0].max_power)
    reception = over_subcarriers(
        signals,
        with_own_states(scheme, uplinks),
        lambda part, links: checked(scheme.transmit(part, links, rng), part, links.max_power),
    )
    state = uplinks[0].state
    for unused in [key for key in state if not state[key]] if len(uplinks) > 1 else ():
        del state[unused]
    return reception


def with_own_states(scheme: Scheme, uplinks: Sequence[Uplink]) -> Sequence[Uplink]:
    """The uplinks as the scheme gets them: each with its own part of the state that they share."""
    if len(uplinks) == 1 or still_holds(scheme, "transmit_band"):
        return uplinks
    state = uplinks[0].state
    return [
        replace(each, state=state.setdefault(k, {}), subcarriers=len(uplinks))
        for k, each in enumerate(uplinks)
    ]


def over_subcarriers(signals: Sequence[Signal], uplinks: Sequence[Uplink], send: Send) -> Reception:
    """Send each subcarrier's entries by themselves, and join what arrives into one reception.

    Channel uses and energies add up over the subcarriers, errors are means over the entries, and
    metrics are means over the subcarriers that have them.
    A user's power is its highest on any subcarrier, and its duration is what then gives its energy.
    """
    if len(uplinks) == 1:
        return send(signals, uplinks[0])
    step = len(uplinks)
    dealt = _dealt(signals, step)
    parts = [send(list(own), uplink) for own, uplink in zip(dealt, uplinks, strict=False)]
    aggregate = np.empty(sum(own.shape[1] for own in dealt))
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
        slowest_uses=max(part.channel_uses for part in parts),
        durations=energies / np.where(powers > 0, powers, 1),
        metrics=mean_metrics(parts),
    )


def mean_metrics(parts: Sequence[Reception]) -> dict[str, float]:
    """Each metric's mean over the receptions that have it."""
    names = dict.fromkeys(name for part in parts for name in part.metrics)
    return {
        name: float(np.mean([part.metrics[name] for part in parts if name in part.metrics]))
        for name in names
    }


def _dealt(signals: Sequence[Signal], subcarriers: int) -> list[Signal]:
    """Each subcarrier's entries, of shape (users, its entries), for the subcarriers with any."""
    whole, rest = divmod(length := len(signals[0]), subcarriers)
    padded = (np.pad(signals[user], (0, subcarriers - rest)) for user in range(len(signals)))
    # A scheme passes over its entries several times, which is quicker if they lie side by side.
    table = np.array([each.reshape(-1, subcarriers).T for each in padded], order="C")
    return [table[:, k, : whole + (k < rest)] for k in range(min(subcarriers, length))]


def _checked(reception: Reception, name: str, sizes: tuple[int, int], limits: Any) -> Reception:
    users, entries = sizes
    if not isinstance(reception, Reception):
        raise ValueError(f"{name}.transmit returned a {type(reception).__name__}, not a Reception")
    shapes = np.shape(reception.aggregate), np.shape(reception.powers)
    if shapes != ((entries,), (users,)) or np.iscomplexobj(reception.aggregate):
        raise ValueError(
            f"{name} must return a real aggregate of shape ({entries},) and powers of "
            f"shape ({users},), not {shapes[0]} and {shapes[1]}"
        )
    if (reception.powers > limits * (1 + 1e-6)).any():
        raise ValueError(f"{name} asks a user to exceed its power limit")
    for key, value in reception.metrics.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "fiub":
            raise ValueError(f"{name}'s metric {key!r} must be one real number, not {value!r}")
    return reception
