import numpy as np
import pytest

from channel_sim.schemes import ChannelInversion
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.coherent import CoherentPower, best_level, least_error
from channel_sim.streams import complex_normal


def draw(seed, users=7):
    rng = np.random.default_rng(seed)
    return np.exp(rng.normal(size=users)), rng.dirichlet(np.full(users, 3)), rng


def errors_at(levels, ceilings, shares, noise, spread):
    weights = np.minimum(np.outer(levels, shares), ceilings)
    totals = weights.sum(axis=1)
    return noise / totals**2 + spread * ((weights / totals[:, None] - shares) ** 2).sum(axis=1)


def link(noise_power, users=6, entries=500):
    rng = np.random.default_rng(1)
    gains = complex_normal(rng, users) * np.exp(rng.normal(size=users))
    uplink = Uplink(gains, gains, rng.integers(50, 200, users).astype(float), noise_power, 2.0)
    return list(rng.normal(size=(users, entries))), uplink


@pytest.mark.parametrize("noise", [0, 1e-3, 0.1, 3, 100])
@pytest.mark.parametrize("seed", range(6))
def test_no_level_on_a_fine_grid_is_better(seed, noise):
    ceilings, shares, _ = draw(seed)
    ceilings[0] *= seed > 0
    level = best_level(ceilings, shares, noise, 0.8)
    grid = errors_at(np.geomspace(1e-2, 1e4, 20_000), ceilings, shares, noise, 0.8)
    assert errors_at([level], ceilings, shares, noise, 0.8)[0] <= grid.min() + 1e-12


@pytest.mark.parametrize("noise", [1e-3, 0.1, 3, 100])
@pytest.mark.parametrize("seed", range(6))
def test_slopes_match_finite_differences(seed, noise):
    ceilings, shares, _ = draw(seed)
    error, slopes = least_error(ceilings, shares, noise, 0.8)
    numerical = [
        least_error(ceilings + step, shares, noise, 0.8)[0]
        - least_error(ceilings - step, shares, noise, 0.8)[0]
        for step in 1e-7 * np.eye(len(shares))
    ]
    np.testing.assert_allclose(slopes, np.array(numerical) / 2e-7, rtol=1e-4, atol=1e-6 * error)


def test_very_different_users_get_channel_inversion():
    signals, uplink = link(0.5)
    coherent = CoherentPower(1e12).transmit(signals, uplink, np.random.default_rng(2))
    inversion = ChannelInversion().transmit(signals, uplink, np.random.default_rng(2))
    np.testing.assert_allclose(coherent.aggregate, inversion.aggregate, atol=1e-6)
    np.testing.assert_allclose(coherent.powers, inversion.powers, rtol=1e-6)


def test_identical_users_all_send_at_full_power():
    signals, uplink = link(0.5)
    reception = CoherentPower(0).transmit(signals, uplink, np.random.default_rng(2))
    np.testing.assert_allclose(reception.powers, uplink.max_power)
    assert reception.channel_uses == len(signals[0])


def test_without_noise_the_mean_is_exact_even_with_a_silent_user():
    signals, uplink = link(0.0)
    signals[2] = np.zeros_like(signals[2])
    reception = CoherentPower().transmit(signals, uplink, np.random.default_rng(2))
    expected = np.average(signals, axis=0, weights=uplink.samples)
    np.testing.assert_allclose(reception.aggregate, expected, atol=1e-12)


def test_the_measured_error_against_the_true_mean_is_the_predicted_one():
    _, uplink = link(0.3)
    rng, heterogeneity, entries = np.random.default_rng(3), 0.6, 200_000
    common = np.sqrt(1 - heterogeneity) * rng.normal(size=entries)
    signals = common + np.sqrt(heterogeneity) * rng.normal(size=(6, entries))
    shares = uplink.samples / uplink.samples.sum()
    ceilings = np.sqrt(uplink.max_power) * np.abs(uplink.true)
    predicted, _ = least_error(ceilings, shares, uplink.noise_power / 2, heterogeneity)

    def measured(transceiver):
        aggregate = transceiver.transmit(list(signals), uplink, rng).aggregate
        return np.mean((aggregate - shares @ signals) ** 2)

    assert measured(CoherentPower(heterogeneity)) == pytest.approx(predicted, rel=0.02)
    assert predicted < 0.9 * min(measured(CoherentPower(0)), measured(ChannelInversion()))


def test_negative_heterogeneity_is_refused():
    with pytest.raises(ValueError, match="heterogeneity"):
        CoherentPower(-1)
