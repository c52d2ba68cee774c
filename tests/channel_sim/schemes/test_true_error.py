"""error_true against Monte Carlo through `transmit`, and the schemes under distortion."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from channel_sim.schemes import BUILT_IN, ChannelInversion, Reception, Uplink, true_error
from channel_sim.schemes.whole_error import true_metrics
from channel_sim.streams import complex_normal
from ota_strategy import make_scheme
from tests.channel_sim.schemes.links import at_one_antenna

USERS = 7


def link(seed=0, distortion=0.4, error=0.3, noise=0.3):
    rng = np.random.default_rng(seed)
    gains = complex_normal(rng, USERS) * np.exp(0.5 * rng.normal(size=USERS))
    uplink = Uplink(
        gains * (1 + error * complex_normal(rng, USERS)),
        gains,
        rng.integers(10, 50, USERS).astype(float),
        noise,
        rng.uniform(0.5, 4, USERS),
        rng.dirichlet([0.5] * 3, USERS),
        distortion=distortion,
    )
    return at_one_antenna(uplink)


def sent(scheme, uplink, entries=200_000):
    rng = np.random.default_rng(5)
    signals = rng.standard_normal((USERS, entries))
    return signals, scheme.transmit(list(signals), uplink, rng)


@dataclass(frozen=True)
class FullPower(ChannelInversion):
    def arrival_weights(self, ceilings, rms, uplink):
        return ceilings


class Halved(ChannelInversion):
    def transmit(self, signals, uplink, rng):
        whole = super().transmit(signals, uplink, rng)
        return replace(whole, aggregate=whole.aggregate / 2)


SCHEMES = {name: kind() for name, kind in BUILT_IN.items()} | {
    # With this clip, signals of unit power are as long as they may be.
    "private": make_scheme("private", clip=200_000**0.5),
    # With a group for each user, there is only one split.
    "groups": make_scheme("groups", count=USERS),
    "own": FullPower(),
    "halved": Halved(),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SCHEMES)
def test_the_true_error_is_what_a_transmission_shows(name, seed):
    signals, reception = sent(SCHEMES[name], uplink := link(seed))
    measured = np.square(reception.aggregate - uplink.shares @ signals).mean()
    tolerance = 0.06 if name in ("sign", "fsk", "digital", "halved") else 0.015
    # The steps of `digital` follow the largest entry, which grows with the signal's length.
    tolerance += 0.3 * (name == "digital")
    assert true_error(SCHEMES[name], uplink) == pytest.approx(measured, rel=tolerance, abs=1e-25)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "none"])
def test_the_true_gain_is_the_factor_on_a_signal_that_all_users_send(name):
    uplink, signal = link(), np.ones(200_000)
    arrived = SCHEMES[name].transmit([signal] * USERS, uplink, np.random.default_rng(0)).aggregate
    gain = true_metrics(SCHEMES[name], [uplink])["gain_true"]
    assert gain == pytest.approx(arrived.mean(), abs=0.04 if name in ("sign", "fsk") else 0.004)


def test_if_nobody_sends_the_error_is_the_power_of_the_mean():
    uplink = link()
    silent = make_scheme("truncated", threshold_db=100)
    assert true_error(silent, uplink) == pytest.approx(uplink.shares @ uplink.shares)


def test_trial_signals_leave_a_schemes_own_state_alone():
    class Counting:
        def __init__(self):
            self.calls = []

        def transmit(self, signals, uplink, rng):
            self.calls.append(1)
            return Reception.silent(signals)

    assert true_error(scheme := Counting(), link()) > 0
    assert scheme.calls == []


def test_distortion_is_that_of_noise_added_to_each_users_signal():
    uplink, rng = link(noise=0), np.random.default_rng(1)
    signals, reception = sent(ChannelInversion(), uplink)
    weights, divisor = ChannelInversion().power_control(np.ones(USERS), uplink)
    factors = (weights / uplink.estimated)[:, None]
    dirty = factors * signals + 0.4 * np.abs(factors) * complex_normal(rng, *signals.shape)
    by_hand = np.square((uplink.true @ dirty).real / divisor - uplink.shares @ signals).mean()
    assert reception.mse_measured == pytest.approx(by_hand, rel=0.02)


@pytest.mark.parametrize("name", ["inversion", "truncated", "coherent", "mmse", "balanced", "sign"])
def test_the_prediction_includes_distortion_and_each_user_keeps_its_own_limit(name):
    uplink = link(error=0, noise=0.003)
    _, reception = sent(SCHEMES[name], uplink)
    _, clean = sent(SCHEMES[name], replace(uplink, distortion=0), 20_000)
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.03)
    assert reception.mse_predicted > 1.5 * clean.mse_predicted
    assert (reception.powers / uplink.max_power).max() == pytest.approx(1, abs=1e-3)


def test_with_distortion_more_power_stops_helping():
    uplink = replace(link(error=0), max_power=1e12)
    floor = 0.4**2 / 2 * uplink.shares @ uplink.shares
    assert true_error(ChannelInversion(), uplink) == pytest.approx(floor)
    _, reception = sent(SCHEMES["digital"], uplink, 1000)
    assert reception.durations == pytest.approx(8000 / np.log2(1 + 1 / 0.4**2), abs=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["mmse", "coherent", "balanced"])
def test_a_stated_error_is_the_least_under_distortion_and_has_the_right_slopes(name, seed):
    scheme, uplink = SCHEMES[name], link(seed, error=0, distortion=0.8)
    scheme = replace(scheme, bias_weight=1.0) if name == "balanced" else scheme
    ceilings, shares = uplink.ceilings(np.ones(USERS)), uplink.shares
    skews = uplink.class_shares - shares @ uplink.class_shares
    skews /= np.sqrt(np.square(skews).sum(axis=1).mean() + 0.1)

    def error(weights, scale=None):
        mix = weights * (scale := scale or 1 / weights.sum())
        bias = np.square(mix @ skews).sum() * (name == "balanced")
        return np.square(mix - shares).sum() + 0.32 * mix @ mix + 0.15 * scale**2 + bias

    if name == "coherent":
        least = min(error(np.minimum(t * shares, ceilings)) for t in np.geomspace(0.1, 100, 5000))
    else:
        bounds = [(1e-9, top) for top in ceilings] + [(1e-6, 10)]
        free = (lambda x: error(x[:-1], x[-1])) if name == "mmse" else (lambda x: error(x[:-1]))
        least = minimize(free, [*ceilings / 2, 0.2], bounds=bounds, tol=1e-14).fun
    stated, slopes = scheme.expected_error(ceilings, uplink)
    assert stated == pytest.approx(least, rel=1e-3)
    weights, divisor = scheme.power_control(np.ones(USERS), uplink)
    assert error(weights, 1 / divisor) == pytest.approx(stated)
    numeric = approx_fprime(
        ceilings, lambda m: scheme.expected_error(m, replace(uplink, scratch={}))[0], 1e-6
    )
    np.testing.assert_allclose(slopes, numeric, atol=1e-5)
