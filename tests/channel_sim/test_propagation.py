import numpy as np
import pytest
from scipy import stats

from channel_sim.channels import PathChannel
from channel_sim.propagation.estimation import estimate
from channel_sim.propagation.mobility import Walkers
from channel_sim.propagation.models import GivenChannels, RandomChannels, path_gain
from channel_sim.settings import ChannelSettings
from channel_sim.streams import complex_normal, random_stream

POSITIONS = np.array([[0, 0], [0.7, 2.1], [3.3, 0.4]])
GAIN_AT_50_M = 10 ** (-(139.1 + 35.22 * np.log10(0.05)) / 10)


def source(users=4000, **settings):
    return RandomChannels(ChannelSettings(**{"distance_m": (50, 50), **settings}), users, 3, seed=0)


def test_path_loss_and_units():
    assert 10 * np.log10(path_gain(np.array([1000.0, 100.0]))) == pytest.approx([-139.1, -103.88])
    assert (ChannelSettings().max_power, ChannelSettings().noise_power) == pytest.approx(
        (1e-3, 1e-13), rel=1e-9, abs=0
    )


def test_a_quarter_wavelength_along_the_path_advances_the_phase_by_a_quarter_turn():
    channel = PathChannel(np.array([[2.0 + 0j]]), np.array([[[1.0, 0.0]]]))
    np.testing.assert_allclose(channel.at(np.array([[0, 5], [0.25, 0]])), [[2, 2j]], atol=1e-12)


@pytest.mark.parametrize("model", ["los", "multipath", "rayleigh"])
def test_each_entry_is_rayleigh_with_the_path_loss_as_its_power(model):
    powers = np.abs(source(model=model).at_round(1).at(POSITIONS)) ** 2 / GAIN_AT_50_M
    assert stats.kstest(powers[:, 1], "expon").pvalue > 0.01


def test_angles_are_uniform():
    directions = source().at_round(1).directions[:, 0]
    assert stats.kstest(np.arccos(directions[:, 0]) / np.pi, "uniform").pvalue > 0.01
    assert stats.kstest(np.arcsin(directions[:, 1]) / np.pi + 0.5, "uniform").pvalue > 0.01


def test_the_rician_factor_is_the_first_paths_power_over_the_rest():
    powers = (np.abs(source(model="multipath", rician_factor=4).at_round(1).gains) ** 2).mean(0)
    assert powers[0] / powers[1:].sum() == pytest.approx(4, rel=0.06)
    assert powers.sum() == pytest.approx(GAIN_AT_50_M, rel=0.05)


def test_more_users_leave_the_first_ones_as_they_were():
    few, many = (source(users, correlation=0.5, speed_m=1).at_round(3) for users in (3, 8))
    np.testing.assert_array_equal(few.at(POSITIONS), many.at(POSITIONS)[:3])


def test_a_seed_gives_the_channel_that_each_user_would_draw_alone_with_numpy():
    walking = source(5, model="multipath", paths=3, distance_m=(20, 90), speed_m=0.5).at_round(2)
    for user in range(5):
        rng = random_stream(0, "channel", user=user)
        place = rng.uniform(20, 90) + 0.5 * np.exp(1j * rng.uniform(0, 2 * np.pi))
        gains = np.sqrt(path_gain(abs(place)) / 3) * complex_normal(rng, 3)
        theta, phi = rng.uniform(0, np.pi, 3), rng.uniform(-np.pi / 2, np.pi / 2, 3)
        cosines = np.c_[np.cos(theta + np.angle(place)), np.sin(phi)]
        np.testing.assert_allclose(walking.gains[user], gains, rtol=1e-12)
        np.testing.assert_allclose(walking.directions[user], cosines, atol=1e-12)


def test_gauss_markov_gains_keep_their_power_and_decorrelate_geometrically():
    channels = source(correlation=0.9)
    first, later = (channels.at_round(t).gains / np.sqrt(GAIN_AT_50_M) for t in (1, 6))
    assert np.mean(np.abs(later) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(later * first.conj()) == pytest.approx(0.9**5, abs=0.04)


def test_a_round_does_not_depend_on_which_were_asked_for_before():
    stepped, direct = (source(5, correlation=0.8, speed_m=2, distance_m=(10, 30)) for _ in "ab")
    for round_number in (1, 2, 9, 4):
        channel = stepped.at_round(round_number)
    np.testing.assert_array_equal(channel.at(POSITIONS), direct.at_round(4).at(POSITIONS))


def test_a_walker_goes_straight_at_its_speed():
    distances, turns = Walkers(np.array([30.0]), np.array([np.pi / 2]), 4, (10, 100)).at_round(11)
    assert (distances[0], turns[0]) == pytest.approx((50, np.arctan2(40, 30)))


def test_walkers_bounce_and_stay_in_the_cell():
    outward = Walkers(np.array([95.0]), np.array([0.0]), 2, (10, 100))
    assert outward.at_round(7)[0] == pytest.approx([93])
    crowd = Walkers(np.linspace(10, 100, 50), np.arange(50.0), 7, (10, 100))
    distances = np.array([crowd.at_round(t)[0] for t in range(1, 200)])
    assert 10 - 1e-9 <= distances.min() <= distances.max() <= 100 + 1e-9


def test_a_given_channel_fades_from_its_given_gains():
    given = source(correlation=1).at_round(1)
    fading = GivenChannels(given, correlation=0.8)
    np.testing.assert_array_equal(fading.at_round(1).gains, given.gains)
    assert np.mean(fading.at_round(3).gains / given.gains) == pytest.approx(0.64, abs=0.03)


def test_an_estimate_has_the_stated_errors():
    true = PathChannel(np.full((20_000, 1), 3 + 0j), np.zeros((20_000, 1, 2)))
    known = estimate(true, 0.2, 2.0, np.random.default_rng(0))
    assert np.std(known.gains / true.gains) == pytest.approx(0.2, rel=0.02)
    assert np.degrees(np.arcsin(known.directions)).std(axis=0) == pytest.approx(2, rel=0.02)


def test_path_loss_is_a_loss_at_one_metre_and_an_exponent():
    usual, free_space = (
        source(3, **s) for s in ({}, {"path_loss_db": 40, "path_loss_exponent": 2})
    )
    ratios = np.abs(free_space.at_round(1).gains / usual.at_round(1).gains) ** 2
    assert ratios == pytest.approx(1e-4 / 50**2 / GAIN_AT_50_M)
    distances = np.linspace(1, 500, 99)
    assert np.array_equal(
        path_gain(distances), 10 ** (-(139.1 + 35.22 * np.log10(distances / 1000)) / 10)
    )


@pytest.mark.parametrize("model", ["half_sphere", "ring"])
def test_directions_stay_those_of_real_waves_as_users_walk_and_in_estimates(model):
    true = source(500, directions=model, speed_m=3, distance_m=(10, 60)).at_round(9)
    known = estimate(true, 0, 5.0, np.random.default_rng(0), model)
    for channel in (true, known):
        lengths = np.linalg.norm(channel.directions, axis=2)
        assert lengths.max() <= 1 + 1e-12
        assert (lengths.min() > 1 - 1e-12) == (model == "ring")
    barely = estimate(true, 0, 1e-7, np.random.default_rng(0), model)
    np.testing.assert_allclose(barely.directions, true.directions, atol=1e-6)


def test_on_the_ring_an_estimate_turns_each_path_by_the_stated_angle():
    true = source(directions="ring").at_round(1)
    known = estimate(true, 0, 2.0, np.random.default_rng(0), "ring")
    turns = np.angle((known.directions @ [1, 1j]) / (true.directions @ [1, 1j]), deg=True)
    assert turns.std() == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize(
    "bad", [{"directions": "cone"}, {"path_loss_exponent": -1}, {"phase_error_deg": np.nan}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ChannelSettings(**bad)
