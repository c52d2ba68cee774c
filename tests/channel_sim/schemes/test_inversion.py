import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_sim.schemes import ChannelInversion, NoRadio
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.sums import Measured, root_mean_squares, weighted_sums
from channel_sim.streams import complex_normal


def scene(seed, users=5, entries=40):
    rng = np.random.default_rng(seed)
    signals = rng.normal(size=(users, entries)) * rng.lognormal(size=(users, 1))
    links = complex_normal(rng, users) * 1e-5
    return signals, links, rng.integers(10, 500, users).astype(float)


def send(signals, links, samples, noise=0.0, estimated=None, seed=0):
    uplink = Uplink(links, links if estimated is None else estimated, samples, noise, 1e-3)
    return ChannelInversion().transmit(list(signals), uplink, np.random.default_rng(seed))


@settings(deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_without_noise_the_weighted_mean_arrives_within_the_power_limit(seed, users):
    signals, links, samples = scene(seed, users)
    reception = send(signals, links, samples)
    np.testing.assert_allclose(reception.aggregate, np.average(signals, 0, samples), atol=1e-12)
    assert reception.powers.max() == pytest.approx(1e-3, rel=1e-12)


def test_the_error_is_that_of_the_formula():
    signals, links, samples = scene(1, entries=200_000)
    rms = np.sqrt((signals**2).mean(axis=1))
    eta = (1e-3 * np.abs(links) ** 2 / (samples * rms) ** 2).min()
    expected = 1e-12 / (2 * eta * samples.sum() ** 2)
    reception = send(signals, links, samples, noise=1e-12)
    error = reception.aggregate - np.average(signals, 0, samples)
    assert reception.mse_predicted == pytest.approx(expected)
    assert reception.mse_measured == pytest.approx((error**2).mean())
    assert reception.mse_measured == pytest.approx(expected, rel=0.01)


def test_one_scalar_channel_per_user_equals_the_antenna_array():
    rng = np.random.default_rng(2)
    signals, _, samples = scene(2, entries=100_000)
    channels, beamformer = complex_normal(rng, 5, 4) * 1e-5, complex_normal(rng, 4)
    beamformer /= np.linalg.norm(beamformer)
    links = channels @ beamformer.conj()
    believed = links * (1 + 0.3 * complex_normal(rng, 5))
    rms = np.sqrt((signals**2).mean(axis=1))
    eta = (1e-3 * np.abs(believed) ** 2 / (samples * rms) ** 2).min()
    coefficients = np.sqrt(eta) * samples * rms / believed
    at_antennas = channels.T @ (coefficients[:, None] * signals / rms[:, None])
    noise = 1e-7 * complex_normal(rng, 4, 100_000)

    def combined(received):
        return (beamformer.conj() @ received).real / (np.sqrt(eta) * samples.sum())

    quiet = send(signals, links, samples, estimated=believed)
    noisy = send(signals, links, samples, 1e-14, estimated=believed)
    np.testing.assert_allclose(quiet.aggregate, combined(at_antennas), atol=1e-10)
    assert np.var(noisy.aggregate - quiet.aggregate) == pytest.approx(
        np.var(combined(noise)), rel=0.02
    )


def test_a_wrong_estimate_adds_the_error_that_theory_gives():
    signals, links, samples = scene(3, users=1, entries=1000)
    reception = send(signals, links, samples, estimated=links * np.exp(0.5j))
    assert reception.mse_predicted == 0
    assert reception.mse_measured == pytest.approx((1 - np.cos(0.5)) ** 2 * (signals**2).mean())


def test_a_zero_gradient_stays_silent_and_sets_no_limit():
    signals, links, samples = scene(4)
    signals[0], links[0] = 0, 0
    reception = send(signals, links, samples)
    assert reception.powers[0] == 0
    np.testing.assert_allclose(reception.aggregate, np.average(signals, 0, samples), atol=1e-12)
    assert not send(signals * 0, links, samples, noise=1.0).aggregate.any()


def test_a_power_control_that_overshoots_is_refused():
    class Greedy(ChannelInversion):
        def arrival_weights(self, ceilings, rms, uplink):
            return 1.01 * ceilings

    signals, links, samples = scene(5)
    with pytest.raises(ValueError, match="exceed its power limit"):
        Greedy().transmit(list(signals), Uplink(links, links, samples, 0, 1), None)


@pytest.mark.parametrize(
    ("weights", "fault"),
    [(lambda ceilings: ceilings, "must be finite"), (lambda ceilings: 0.0, "must return shape")],
)
def test_weights_that_cannot_be_sent_are_refused(weights, fault):
    class Careless(ChannelInversion):
        def arrival_weights(self, ceilings, rms, uplink):
            return weights(ceilings)

    signals, links, samples = scene(5)
    signals[0] = 0
    with pytest.raises(ValueError, match=f"Careless.arrival_weights {fault}"):
        Careless().transmit(list(signals), Uplink(links, links, samples, 0, 1), None)


def test_a_zero_channel_cannot_be_inverted():
    signals, links, samples = scene(5)
    links[0] = 0
    with pytest.raises(ValueError, match="channel is zero"):
        send(signals, links, samples)


def test_no_radio_ignores_the_noise():
    signals, links, samples = scene(6)
    reception = NoRadio().transmit(list(signals), Uplink(links, links, samples, 1, 1), None)
    np.testing.assert_allclose(reception.aggregate, np.average(signals, 0, samples))


@pytest.mark.parametrize("tilt", [0, 1e-12, 1e-3])
@pytest.mark.parametrize("entries", [40, 20_000])
def test_measured_signals_give_the_sums_that_plain_ones_give(tilt, entries):
    signals, _, samples = scene(3, entries=entries)
    measured = Measured(list(signals), samples / samples.sum())
    weights = np.array([3e-7 * samples, -samples * (1 + tilt * np.arange(5))])
    assert (measured.known_sums(weights) is None) == (tilt > 0)
    errors = np.abs(weighted_sums(measured, weights) - weights @ signals)
    assert (errors <= 1e-14 * np.abs(weights) @ np.abs(signals)).all()
    for rms in map(root_mean_squares, (measured, list(signals))):
        np.testing.assert_allclose(rms, np.sqrt(np.square(signals).mean(axis=1)), rtol=1e-13)
