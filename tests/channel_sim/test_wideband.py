"""Frequency-selective channels against closed forms, and any scheme on subcarriers."""

from dataclasses import replace

import numpy as np
import pytest

from channel_sim import MatrixChannel
from channel_sim.channels import channels_at
from channel_sim.schemes import BUILT_IN, ChannelInversion, Uplink, true_error
from channel_sim.schemes.ofdm import over_subcarriers
from channel_sim.streams import complex_normal
from ota_strategy import ArraySettings, ChannelSettings, Radio, make_scheme
from tests.channel_sim.schemes.links import at_one_antenna
from tests.hardware_kinds import by_formula, random_setting
from tests.rows import BAND, CASES, errors_for, problem_of, radio_for, uplinks_of


def across(radio, setting, round_number=1):
    return np.array([channels_at(each, *setting) for each in radio.true_subcarriers(round_number)])


def some_setting(radio):
    return random_setting(problem_of(radio), np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("case", sorted(CASES.keys() - {"pinching"}))
def test_subcarriers_are_correlated_as_the_exponential_profile_says(case):
    radio = radio_for(case, BAND | {"users": 3000, "channel.path_loss_exponent": 0})
    channels = across(radio, some_setting(radio))
    gaps = np.arange(8) * 20e6 / 8
    found = (channels * channels[0].conj()).mean(axis=(1, 2)) / np.mean(np.abs(channels) ** 2)
    tolerance = 0.15 if case == "surface" else 0.05
    np.testing.assert_allclose(found, 1 / (1 + 2j * np.pi * gaps * 100e-9), atol=tolerance)


@pytest.mark.parametrize("case", CASES)
def test_the_carrier_has_the_narrowband_channel_in_every_round(case):
    changes = {"channel.correlation": 0.8, "channel.speed_m": 0.1, "channel.shadowing_db": 3}
    narrow, wide = radio_for(case, changes), radio_for(case, changes | BAND)
    setting = some_setting(narrow)
    for round_number in (3, 1):
        channels = across(wide, setting, round_number)
        np.testing.assert_allclose(
            channels[4], across(narrow, setting, round_number)[0], rtol=1e-12
        )
        assert not np.allclose(channels[0] / channels[4], 1, atol=0.01)


def test_fading_without_paths_keeps_its_correlation_in_time_on_every_subcarrier():
    changes = {"users": 3000, "channel.path_loss_exponent": 0, "channel.correlation": 0.7}
    radio = radio_for("rayleigh", BAND | changes)
    first, second = (across(radio, (None, {}), number) for number in (1, 2))
    found = (first.conj() * second).mean(axis=(1, 2)) / np.mean(np.abs(first) ** 2, axis=(1, 2))
    np.testing.assert_allclose(found, 0.7, atol=0.04)


def test_a_pinch_sees_each_subcarriers_own_wavelength():
    wide = radio_for("pinching", BAND | {"channel.bandwidth_mhz": 800})
    shifted = problem_of(radio_for("pinching", {"hardware.carrier_ghz": 28 - 0.4}))
    setting = some_setting(wide)
    np.testing.assert_allclose(across(wide, setting)[0], by_formula(shifted, *setting), rtol=1e-9)


def test_a_timing_error_turns_each_subcarrier_by_its_offset_and_nobody_knows():
    radio = radio_for("rayleigh", BAND | {"users": 2000, "channel.timing_error_ns": 5})
    problem = problem_of(radio)
    plan = problem.plan([1, 1], selected=np.arange(2000))
    offsets, lateness = (np.arange(8) - 4) * 2.5e6, []
    for round_number in (1, 2):
        links = uplinks_of(radio, problem, plan, round_number)
        turns = np.angle([each.true / each.estimated for each in links]) / (-2 * np.pi)
        lateness.append(turns[0] / offsets[0])
        np.testing.assert_allclose(turns, np.outer(offsets, lateness[-1]), atol=1e-12)
    assert np.std(lateness) == pytest.approx(5e-9, rel=0.05)
    assert abs(np.corrcoef(lateness)[0, 1]) < 0.1


def test_an_estimate_has_the_same_errors_on_all_subcarriers():
    radio = radio_for("movable", BAND | errors_for("movable"))
    known, true = problem_of(radio).subcarriers, radio.true_subcarriers(1)
    narrow = problem_of(radio_for("movable", errors_for("movable"))).channel
    for estimate, channel in zip(known, true, strict=True):
        np.testing.assert_allclose(estimate.gains / channel.gains, narrow.gains / true[4].gains)
        np.testing.assert_array_equal(estimate.directions, narrow.directions)


def links(subcarriers, users=5):
    rng = np.random.default_rng(3)
    samples, classes = rng.integers(10, 50, users).astype(float), rng.dirichlet([1] * 3, users)
    gains = complex_normal(rng, subcarriers, users)
    return [at_one_antenna(Uplink(1.1 * each, each, samples, 0.1, 2.0, classes)) for each in gains]


def over(scheme, signals, uplinks):
    rng = np.random.default_rng(0)
    return over_subcarriers(list(signals), uplinks, lambda s, link: scheme.transmit(s, link, rng))


@pytest.mark.parametrize("entries", [3, 23])
@pytest.mark.parametrize("name", BUILT_IN)
def test_each_scheme_runs_on_each_subcarrier_as_it_does_alone(name, entries):
    scheme, uplinks, rng = make_scheme(name), links(4), np.random.default_rng(0)
    signals = np.random.default_rng(1).normal(size=(5, entries))
    whole = over(scheme, signals, uplinks)
    parts = [
        scheme.transmit(list(signals[:, k::4]), uplinks[k], rng) for k in range(min(entries, 4))
    ]
    assert whole.aggregate.tolist() == [parts[n % 4].aggregate[n // 4] for n in range(entries)]
    assert whole.channel_uses == sum(part.channel_uses for part in parts)
    assert whole.energies == pytest.approx(sum(part.energies for part in parts))
    assert whole.powers.max() <= 2 * (1 + 1e-9)
    by_entry = [parts[n % 4].mse_measured for n in range(entries)]
    assert whole.mse_measured == pytest.approx(np.mean(by_entry))


def test_truncation_cuts_a_user_only_where_it_fades():
    uplinks = [replace(each, true=each.estimated, noise_power=0.0) for each in links(6)]
    signals = np.kron(np.eye(5), np.ones(6))
    heard = over(make_scheme("truncated", threshold_db=-3), signals, uplinks).aggregate > 1e-12
    strong = np.array([np.abs(each.true) ** 2 >= 10**-0.3 for each in uplinks]).T
    assert 0 < strong.mean() < 1
    assert np.array_equal(heard.reshape(5, 6), strong)


def test_the_true_error_of_a_band_is_what_a_transmission_shows():
    uplinks, signals = links(4), np.random.default_rng(2).normal(size=(5, 200_000))
    error = over(ChannelInversion(), signals, uplinks).aggregate - uplinks[0].shares @ signals
    assert true_error(ChannelInversion(), uplinks) == pytest.approx(np.mean(error**2), rel=0.03)


class Matrices:
    def at_round(self, round_number):
        return MatrixChannel(np.ones((2, 1), complex))


class Measured(Matrices):
    def subcarriers(self, round_number, band):
        return [MatrixChannel(np.full((2, 1), 1 + offset, complex)) for offset in band.offsets_hz]


def test_a_channel_of_ones_own_gives_its_subcarriers_or_is_told_how_to():
    settings = ChannelSettings(subcarriers=2, bandwidth_mhz=1, delay_spread_ns=50)
    radio = Radio(settings, ArraySettings(1), source=Measured(), users=2)
    assert across(radio, (None, {}))[:, 0, 0].tolist() == [1 - 5e5, 1]
    with pytest.raises(
        ValueError, match=r"delay_spread_ns cannot act .* subcarriers\(round_number"
    ):
        problem_of(Radio(settings, ArraySettings(1), source=Matrices(), users=2))
    with pytest.raises(ValueError, match="call `uplinks`"):
        radio.uplink(1, np.arange(2), np.ones(2), problem_of(radio).plan([1]))
