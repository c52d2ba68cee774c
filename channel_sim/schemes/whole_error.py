"""The MSE and the signal gain of a scheme on the true channel, which need no training."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.schemes.air import Reception, Uplink, noise_variance
from channel_sim.schemes.ofdm import mean_metrics, transmit_band, with_own_states
from channel_sim.schemes.protocol import SENDING, Scheme, still_holds
from channel_sim.schemes.wrapping import Wrapper
from channel_sim.state import State, copied
from channel_sim.streams import random_stream

# A scheme with no formula is measured on so many entries in all, to about 1.5%.
_ENTRIES = 8192
# On a subcarrier it gets at least so many.
_LEAST_ENTRIES = 256
_ROUNDING = 1e-14
# A user's scheme may measure the one inside it, so this cannot be an argument.
_SIGNAL_SEED = ContextVar("seed of the test signals", default=0)


@contextlib.contextmanager
def measuring_with(seed: int) -> Iterator[None]:
    """Measure with signals and noise from this seed, so that their error averages out in trials."""
    token = _SIGNAL_SEED.set(seed)
    try:
        yield
    finally:
        _SIGNAL_SEED.reset(token)


def true_error(scheme: Scheme, uplinks: Uplink | Sequence[Uplink]) -> float:
    """The mean squared error per entry on the true channel, as a mean over the subcarriers' links.

    It is that of independent signals with v_u = 1, against their mean by the users' shares. So it
    holds noise, distortion, the bias of the scheme's weights, and the effect of wrong estimates.
    It is exact for a power control. Any other scheme is measured by sending it normal signals.
    """
    return true_metrics(scheme, [uplinks] if isinstance(uplinks, Uplink) else uplinks)["error_true"]


def true_metrics(scheme: Scheme, uplinks: Sequence[Uplink]) -> dict[str, float]:
    """The metrics `error_true` and, unless the scheme's own formula gives only that, `gain_true`.

    The gain is the sum of the weights with which the users really arrive: the factor on whatever
    their signals have in common. Where noise rules, `error_true` hardly shows the loss of all that.
    """
    # Trial transmissions must not change anything that the run's own scheme remembers.
    tried: Any = copy.deepcopy(scheme)
    state = uplinks[0].state
    if still_holds(tried, "true_metrics", (*SENDING, "true_error")):
        return dict(tried.true_metrics(uplinks))
    if still_holds(tried, "true_error"):
        errors = [tried.true_error(each) for each in _with_state(tried, uplinks, dict(state))]
        return {"error_true": float(np.mean(errors))}
    if still_holds(tried, "power_control"):
        links = _with_state(tried, uplinks, copied(state))
        error, gain = np.mean([error_and_gain(tried, each) for each in links], axis=0).tolist()
        return {"error_true": error, "gain_true": gain} | _data_metrics(tried, links)
    return measured_metrics(scheme, uplinks, np.arange(len(uplinks[0].samples)))


def _data_metrics(scheme: Any, uplinks: Sequence[Uplink]) -> dict[str, float]:
    """The `data_rate` of any data users beside a power control, if every v_u is 1."""
    if (others := uplinks[0].interferers) is None or others.data_users is None:
        return {}
    ones = np.ones(len(uplinks[0].samples))
    found = [each.data_metrics(scheme.power_control(ones, each)[0], ones) for each in uplinks]
    return {"data_rate": float(np.mean([each["data_rate"] for each in found]))}


def error_and_gain(scheme: Any, uplink: Uplink) -> tuple[Any, Any]:
    """The MSE and the signal gain of a power control, for one uplink or each trial of a block."""
    shares = uplink.shares
    weights, divisor = scheme.power_control((uplink.samples > 0).astype(float), uplink)
    arriving = weights
    if uplink.true is not uplink.estimated:
        arriving = np.zeros_like(uplink.true, complex)
        np.divide(weights * uplink.true, uplink.estimated, out=arriving, where=weights > 0)
    # If nobody sends, the server does not listen, and so has no noise either.
    scale = 1 / np.where(divisor > 0, divisor, np.inf)
    misses = arriving.real * scale[..., None] - shares
    misses *= np.abs(misses) >= _ROUNDING * shares
    noise = noise_variance(uplink, arriving, uplink.true_noise_power)
    error = np.vecdot(misses, misses) + noise * scale**2
    return error, np.where(scale > 0, 1 + misses.sum(axis=-1), 0.0)


def measured_metrics(
    scheme: Scheme, uplinks: Sequence[Uplink], sending: IntArray
) -> dict[str, float]:
    """The metrics by trial signals, which only the users at the places `sending` transmit.

    The error is still taken against the mean of all the users.
    """
    tried = copy.deepcopy(scheme)
    rng = random_stream(_SIGNAL_SEED.get(), "true error")
    entries = max(_ENTRIES // len(uplinks), _LEAST_ENTRIES)
    bands = [uplinks] if still_holds(tried, "transmit_band") else [[each] for each in uplinks]
    measured = [_measured_error(tried, band, sending, entries * len(band), rng) for band in bands]
    gains = [_measured_gain(tried, band, sending, entries * len(band) // 8, rng) for band in bands]
    errors, receptions = zip(*measured, strict=True)
    found = {"error_true": float(np.mean(errors)), "gain_true": float(np.mean(gains))}
    own = mean_metrics(receptions)
    return found | {name: own[name] for name in own.keys() & {"data_rate"}}


def silent_metrics(scheme: Scheme, shares: FloatArray) -> dict[str, float]:
    """The `true_metrics` of a round in which none of the users with these shares is heard."""
    gain = {"gain_true": 0.0} if _has_gain(scheme) else {}
    return {"error_true": float(shares @ shares)} | gain


def _has_gain(scheme: Scheme) -> bool:
    if still_holds(scheme, "true_metrics", (*SENDING, "true_error")):
        return not isinstance(scheme, Wrapper) or _has_gain(scheme.wrapped)
    return not still_holds(scheme, "true_error")


def meant_weights(scheme: Any, uplink: Uplink) -> FloatArray:
    """The weight that each user is meant to have in the aggregate, if every v_u is 1.

    For a scheme that is no power control, these are taken to be the users' shares.
    """
    if not still_holds(scheme, "power_control"):
        return uplink.shares
    weights, divisor = scheme.power_control(np.ones(len(uplink.samples)), uplink)
    return np.asarray(weights / np.where(divisor, divisor, 1)[..., None])


def _with_state(scheme: Scheme, uplinks: Sequence[Uplink], state: State) -> Sequence[Uplink]:
    return with_own_states(scheme, [replace(each, state=state) for each in uplinks])


def _measured_error(
    scheme: Scheme,
    uplinks: Sequence[Uplink],
    sending: IntArray,
    entries: int,
    rng: np.random.Generator,
) -> tuple[float, Reception]:
    signals = rng.standard_normal((len(uplinks[0].samples), entries))
    signals /= np.sqrt(np.square(signals).mean(axis=1, keepdims=True))
    mean = np.einsum("u,ue->e", uplinks[0].shares, signals)
    reception = _trial(scheme, uplinks, sending, signals[sending], rng)
    return float(np.square(reception.aggregate - mean).mean()), reception


def _measured_gain(
    scheme: Scheme,
    uplinks: Sequence[Uplink],
    sending: IntArray,
    entries: int,
    rng: np.random.Generator,
) -> float:
    """All users send the same signs, and then their negatives under the same noise."""
    common = np.tile(rng.choice([-1.0, 1.0], entries), (len(sending), 1))
    up, down = (_trial(scheme, uplinks, sending, s, copy.deepcopy(rng)) for s in (common, -common))
    return float(np.mean((up.aggregate - down.aggregate) / 2 * common[0]))


def _trial(
    scheme: Scheme,
    uplinks: Sequence[Uplink],
    sending: IntArray,
    signals: FloatArray,
    rng: np.random.Generator,
) -> Reception:
    # What the scheme remembers belongs to updates of another length.
    state: State = {}
    entries = signals.shape[1]
    links = [replace(each.of_users(sending), state=state, entries=entries) for each in uplinks]
    return transmit_band(scheme, list(signals.copy()), links, rng)
