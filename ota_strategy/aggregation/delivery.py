"""One transmission of a round's updates, and the metrics that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.air import Measured, Reception, Signal, Uplink
from channel_sim.schemes.ofdm import over_subcarriers
from ota_strategy.aggregation.flat_model import Signals
from ota_strategy.plan import Plan
from ota_strategy.threads import one_blas_thread

# An error below this share of the signals' power comes from rounding in double precision.
_ROUNDING = 1e-28


@dataclass(frozen=True)
class Delivery:
    """What one transmission gave the server.

    Attributes
    ----------
    aggregate
        The mean update as received, in the order of the model's vector.
    energies : shape (users,)
        Each user's watts x channel uses.
    signal_power
        The sample-weighted mean square of the updates, per entry.
    metrics
        The round's numbers, as the manual lists them. Errors are per entry that is sent.
    heard : bool, shape (users,)
        Who is in the sum: everyone except the users whose update the scheme held back.
    """

    aggregate: FloatArray
    energies: FloatArray
    signal_power: float
    metrics: dict[str, float]
    heard: NDArray[np.bool_]


def deliver(
    signals: Signals,
    scheme: Scheme,
    uplink: Uplink | Sequence[Uplink],
    plan: Plan,
    rng: np.random.Generator,
) -> Delivery:
    """Transmit `signals` with `scheme`, over one `uplink` or over that of each subcarrier.

    Raises ValueError if the scheme's Reception cannot be right.
    """

    def send(part: Sequence[Signal], links: Uplink) -> Reception:
        reception = scheme.transmit(part, links, rng)
        _check(reception, type(scheme).__name__, (len(part), len(part[0])), links)
        return reception

    uplinks = [uplink] if isinstance(uplink, Uplink) else uplink
    shares = uplinks[0].shares
    if signals.entries:
        with one_blas_thread():
            measured = Measured(signals, shares)
        reception = over_subcarriers(measured, uplinks, send)
        # Unlike the scheme's own errors, this one includes the bias of its weights.
        whole_error = float(np.square(reception.aggregate - measured.mean).mean())
        power = float(shares @ measured.rms**2)
        whole_error = 0.0 if whole_error < _ROUNDING * power else whole_error
    else:
        reception = Reception.exact(np.zeros(0), len(signals))
        whole_error = power = 0.0
    energies = reception.energies
    if energies.any():
        transmitters = int(np.count_nonzero(energies))
        heard = (energies > 0) | (measured.rms == 0)
    elif reception.aggregate.any():
        # The scheme does without a radio.
        transmitters, heard = len(signals), np.full(len(signals), True)
    else:
        # Nothing arrived, which is the right answer only if the mean update is zero.
        transmitters, heard = 0, np.full(len(signals), whole_error == 0)
    metrics = {
        "objective": plan.objective,
        "lower_bound": plan.lower_bound,
        "mse_predicted": float(reception.mse_predicted),
        "mse_measured": float(reception.mse_measured),
        "mse_total": whole_error,
        "transmitters": transmitters,
        "peak_power": float(reception.powers.max()),
        "energy": float(energies.sum()),
        "channel_uses": int(reception.channel_uses),
    }
    if plan.error is not None:
        metrics["error"] = plan.error
    aggregate = signals.spread(reception.aggregate)
    return Delivery(aggregate, energies, power, metrics, heard)


def _check(reception: Reception, name: str, sizes: tuple[int, int], uplink: Uplink) -> None:
    users, entries = sizes
    if not isinstance(reception, Reception):
        raise ValueError(f"{name}.transmit returned a {type(reception).__name__}, not a Reception")
    shapes = np.shape(reception.aggregate), np.shape(reception.powers)
    if shapes != ((entries,), (users,)) or np.iscomplexobj(reception.aggregate):
        raise ValueError(
            f"{name} must return a real aggregate of shape ({entries},) and powers of "
            f"shape ({users},), not {shapes[0]} and {shapes[1]}"
        )
    if (reception.powers > uplink.max_power * (1 + 1e-6)).any():
        raise ValueError(f"{name} asks a user to exceed its power limit")
