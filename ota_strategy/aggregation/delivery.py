"""One transmission of a round's updates, and the metrics that describe it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.schemes import Scheme
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.sums import Measured, mean_square_difference
from ota_strategy.aggregation.budget import Sent, within_budget
from ota_strategy.aggregation.columns import checked_names
from ota_strategy.aggregation.flat_model import Signals
from ota_strategy.attacks.adversary import Adversary, meant_aggregate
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
    scheme_metrics
        The scheme's own numbers.
    rms : shape (users,)
        The v_u that each user reports.
    sent
        The transmission itself, with the scheme's state and the power limits that it ended with.
    """

    aggregate: FloatArray
    energies: FloatArray
    signal_power: float
    metrics: dict[str, float]
    heard: NDArray[np.bool_]
    scheme_metrics: dict[str, float]
    rms: FloatArray
    sent: Sent


def deliver(
    signals: Signals,
    scheme: Scheme,
    uplinks: Sequence[Uplink],
    allowed: FloatArray,
    rng: np.random.Generator,
    adversary: Adversary | None = None,
) -> Delivery:
    """Transmit `signals` with `scheme`, over the links of each subcarrier.

    No user spends more energy than it is `allowed`. An `adversary` forges some of the signals, and
    the errors are taken against the honest ones. Raises ValueError if the scheme's Reception cannot
    be right.
    """
    shares, rms = uplinks[0].shares, np.zeros(len(signals))
    unused = copy.deepcopy(rng) if adversary else rng
    if signals.entries:
        with one_blas_thread():
            measured = honest = Measured(signals, shares)
            if adversary:
                measured = Measured(adversary.forged(signals, uplinks[0]), shares)
        sending = adversary.sending(scheme) if adversary else scheme
        sent, rms = within_budget(sending, measured, uplinks, allowed, rng), measured.rms
        # Unlike the scheme's own errors, this one includes the bias of its weights.
        whole_error = mean_square_difference(sent.reception.aggregate, honest.mean)
        power = float(shares @ honest.rms**2)
        whole_error = 0.0 if whole_error < _ROUNDING * power else whole_error
    else:
        nothing = Reception.exact(np.zeros(0), len(signals))
        sent = Sent(nothing, uplinks[0].state, uplinks, np.zeros(0, np.int64), False)
        whole_error = power = 0.0
    reception, energies = sent.reception, sent.reception.energies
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
        "mse_predicted": float(reception.mse_predicted),
        "mse_measured": float(reception.mse_measured),
        "mse_total": whole_error,
        "transmitters": transmitters,
        "peak_power": float(reception.powers.max()),
        "energy": float(energies.sum()),
        "channel_uses": int(reception.channel_uses),
    }
    if adversary and "mse_measured" in adversary.unmeasured(scheme):
        del metrics["mse_measured"]
    elif adversary and transmitters and signals.entries:
        error = _against_honest(scheme, signals, sent, unused)
        metrics["mse_measured"] = 0.0 if error < _ROUNDING * power else error
    aggregate = signals.spread(reception.aggregate)
    if reception.reported_rms is not None:
        rms = np.full(len(signals), reception.reported_rms)
    own = checked_names(reception.metrics, type(scheme).__name__)
    return Delivery(aggregate, energies, power, metrics, heard, own, rms, sent)


def _against_honest(
    scheme: Scheme, signals: Signals, sent: Sent, rng: np.random.Generator
) -> float:
    """The error against what the scheme would have meant to deliver, had nobody attacked."""
    able = np.delete(np.arange(len(signals)), sent.stranded)
    honest = [signals[place] for place in able.tolist()] if len(sent.stranded) else signals
    meant = meant_aggregate(scheme, honest, [each.of_users(able) for each in sent.uplinks], rng)
    return mean_square_difference(sent.reception.aggregate, meant)
