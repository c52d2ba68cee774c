import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize, minimize_scalar

from channel_sim.schemes import (
    BUILT_IN,
    BalancedPower,
    CoherentPower,
    DigitalTurns,
    MinimumError,
    SignVote,
    TruncatedInversion,
)
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import states_its_error
from channel_sim.schemes.sums import root_mean_squares
from channel_sim.streams import complex_normal
from tests.channel_sim.schemes.links import at_one_antenna


def link(seed=0, users=7, noise=0.5, classes=3, spread=1.0):
    rng = np.random.default_rng(seed)
    gains = complex_normal(rng, users) * np.exp(spread * rng.normal(size=users))
    samples = rng.integers(10, 50, users).astype(float)
    shares = rng.dirichlet([0.3] * classes, users)
    return at_one_antenna(Uplink(gains, gains, samples, noise, 2.0, shares))


def independent(uplink, entries=50_000, seed=1):
    rng = np.random.default_rng(seed)
    users = len(uplink.samples)
    return rng.normal(size=(users, entries)) * rng.uniform(0.5, 2, (users, 1))


def send(scheme, signals, uplink, seed=2):
    return scheme.transmit(list(signals), uplink, np.random.default_rng(seed))


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_scheme_exceeds_the_power_limit_or_gives_a_non_number(name):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        noise = [0, 1e-9, 1, 1e7][seed % 4]
        uplink = link(seed, rng.integers(1, 12), noise, rng.integers(1, 15), spread=3)
        signals = independent(uplink, 20, seed) * (rng.random((len(uplink.samples), 1)) < 0.8)
        reception = send(BUILT_IN[name](), signals, uplink)
        assert reception.powers.max() <= uplink.max_power * (1 + 1e-9)
        assert np.isfinite([*reception.aggregate, reception.mse_predicted]).all()


@pytest.mark.parametrize("name", BUILT_IN)
def test_powers_are_set_from_the_estimated_channel_alone(name):
    uplink = link()
    signals, fooled = independent(uplink, 20), replace(uplink, true=link(9).true)
    np.testing.assert_array_equal(
        send(BUILT_IN[name](), signals, uplink).powers,
        send(BUILT_IN[name](), signals, fooled).powers,
    )


@pytest.mark.parametrize("name", ["inversion", "truncated", "coherent", "mmse", "balanced", "sign"])
def test_the_predicted_noise_is_the_measured_one(name):
    uplink = link()
    reception = send(BUILT_IN[name](), independent(uplink), uplink)
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.06)


@pytest.mark.parametrize("name", ["coherent", "mmse", "balanced"])
def test_without_noise_the_mean_is_exact(name):
    uplink = link(noise=0)
    signals = independent(uplink, 20)
    np.testing.assert_allclose(
        send(BUILT_IN[name](), signals, uplink).aggregate, uplink.shares @ signals, atol=1e-9
    )


@pytest.mark.parametrize("scheme", [CoherentPower(), MinimumError(), BalancedPower(bias_weight=0)])
@pytest.mark.parametrize("noise", [0.05, 20])
def test_the_stated_error_is_the_simulated_one(scheme, noise):
    uplink = link(noise=noise)
    signals = np.random.default_rng(0).normal(size=(7, 100_000))
    measured = np.mean((send(scheme, signals, uplink).aggregate - uplink.shares @ signals) ** 2)
    stated, _ = scheme.expected_error(uplink.ceilings(np.ones(7)), uplink)
    assert measured == pytest.approx(stated, rel=0.02)


@pytest.mark.parametrize("scheme", [CoherentPower(), MinimumError(), BalancedPower(30)])
@pytest.mark.parametrize("seed", range(4))
def test_stated_slopes_match_finite_differences(scheme, seed):
    uplink = link(seed, noise=10.0 ** (seed - 1))
    ceilings = uplink.ceilings(np.ones(7))
    _, slopes = scheme.expected_error(ceilings, uplink)
    numerical = approx_fprime(ceilings, lambda m: scheme.expected_error(m, uplink)[0], 1e-6)
    np.testing.assert_allclose(slopes, numerical, atol=2e-3 * np.abs(slopes).max())


def test_a_changed_scheme_does_not_inherit_the_error():
    class Louder(CoherentPower):
        def arrival_weights(self, ceilings, rms, uplink):
            return ceilings

    class Renamed(CoherentPower):
        pass

    assert states_its_error(Renamed())
    assert not states_its_error(Louder())


@pytest.mark.parametrize("seed", range(5))
def test_truncation_keeps_the_best_of_all_subsets(seed):
    uplink, ones = link(seed), np.ones(7)
    levels = uplink.ceilings(ones) / uplink.shares
    subsets = [list(s) for size in range(1, 8) for s in itertools.combinations(range(7), size)]
    best = max(levels[users].min() * uplink.shares[users].sum() for users in subsets)
    weights = TruncatedInversion().arrival_weights(uplink.ceilings(ones), ones, uplink)
    assert weights.sum() == pytest.approx(best)


def test_a_threshold_gives_the_mean_of_those_that_reach_it():
    uplink = link(noise=0)
    signals, strong = independent(uplink, 20), np.abs(uplink.true) ** 2 >= 10**-0.3
    assert 1 < strong.sum() < 7
    reception = send(TruncatedInversion(-3), signals, uplink)
    mean = np.average(signals[strong], axis=0, weights=uplink.samples[strong])
    np.testing.assert_allclose(reception.aggregate, mean)
    np.testing.assert_array_equal(reception.powers > 0, strong)
    assert not send(TruncatedInversion(60), signals, uplink).aggregate.any()


@pytest.mark.parametrize("noise", [1e-3, 1, 100])
def test_mmse_reaches_the_least_error_of_any_scale(noise):
    uplink = link(noise=noise)
    signals = independent(uplink, 200_000)
    rms = root_mean_squares(signals)

    def error(scale):
        shortfalls = np.maximum(uplink.shares - scale * uplink.ceilings(rms), 0)
        return rms**2 @ shortfalls**2 + scale**2 * noise / 2

    least = minimize_scalar(error, bounds=(0, 50), method="bounded", options={"xatol": 1e-10})
    reception = send(MinimumError(), signals, uplink)
    assert math.sqrt(2 * reception.mse_predicted / noise) == pytest.approx(least.x, rel=1e-5)
    whole = np.mean((reception.aggregate - uplink.shares @ signals) ** 2)
    assert whole == pytest.approx(least.fun, rel=0.02)


def test_sign_without_noise_is_a_majority_vote_with_ties():
    gains = np.exp(1j * np.arange(4.0)) * [1, 1.1, 1.05, 1.2]
    signals = [[3, -1, 1, 0], [0.1, -2, -5, 0], [-9, 4, 2, 0], [1, -1, -1, 0]]
    reception = send(SignVote(), np.array(signals), Uplink(gains, gains, np.ones(4), 0, 1))
    assert reception.aggregate.tolist() == [1, -1, 0, 0]
    assert reception.powers[0] == pytest.approx(3 / 4)


@pytest.mark.parametrize("bits", [1, 4])
def test_digital_rounding_is_unbiased_and_has_its_predicted_error(bits):
    uplink = link()
    signals = np.tile(independent(uplink, 5), 20_000)
    reception = send(DigitalTurns(bits), signals, uplink)
    means = reception.aggregate.reshape(-1, 5).mean(axis=0)
    deviation = math.sqrt(reception.mse_predicted / 20_000)
    np.testing.assert_allclose(means, uplink.shares @ signals[:, :5], atol=6 * deviation)
    assert reception.mse_measured == pytest.approx(reception.mse_predicted, rel=0.03)
    assert len(np.unique(send(DigitalTurns(bits), signals[:1], link(users=1)).aggregate)) <= 2**bits


def test_digital_turns_last_as_long_as_each_rate_says():
    # SNRs of 1 and 15 carry 1 and 4 bits in a channel use.
    gains = np.zeros(2, complex)
    uplink = Uplink(gains, gains, np.ones(2), 4.0, 2.0, matched_gains=np.array([2.01, 30.1]))
    reception = send(DigitalTurns(8), np.ones((2, 10)), uplink)
    assert reception.channel_uses == 80 + 20
    assert reception.energies.tolist() == [160, 40]


@pytest.mark.parametrize("seed", range(8))
def test_balanced_is_as_good_as_a_general_solver(seed):
    uplink = link(seed, noise=10.0 ** (seed - 4), classes=[3, 12][seed % 2])
    scheme, rms = BalancedPower(100), np.random.default_rng(seed).uniform(0.5, 2, 7)
    ceilings, power = uplink.ceilings(rms), uplink.shares @ rms**2
    skews = uplink.class_shares - uplink.shares @ uplink.class_shares
    price = 100 * power / (np.square(skews).sum(axis=1).mean() + scheme.skew_floor)

    def error(weights):
        mix = weights / weights.sum()
        noise = uplink.noise_power / (2 * weights.sum() ** 2)
        uneven = power * np.square(mix - uplink.shares).sum()
        return math.log(noise + uneven + price * np.square(mix @ skews).sum())

    limits = [(1e-9, 1)] * 7
    general = min(
        minimize(lambda x: error(x * ceilings), start, bounds=limits, tol=1e-14).fun
        for start in np.random.default_rng(0).random((4, 7))
    )
    ours = error(scheme.arrival_weights(ceilings, rms, uplink))
    assert general - 0.02 <= ours <= general + 1e-7


def test_balanced_hears_the_far_class_as_much_as_the_near_one():
    gains = np.array([10, 10, 1, 2], complex)
    uplink = Uplink(gains, gains, np.ones(4), 10.0, 1.0, np.eye(2)[[0, 0, 1, 1]])
    weights = BalancedPower().arrival_weights(np.abs(gains), np.ones(4), uplink)
    np.testing.assert_allclose(weights, [1.5, 1.5, 1, 2], rtol=0.01)


@pytest.mark.parametrize(
    ("scheme", "option"),
    [
        (DigitalTurns, {"bits": 0}),
        (TruncatedInversion, {"threshold_db": math.nan}),
        (SignVote, {"threshold_db": math.inf}),
        (BalancedPower, {"bias_weight": -1}),
    ],
)
def test_a_bad_option_is_named(scheme, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        scheme(**option)
