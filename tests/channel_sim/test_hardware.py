"""Each kind's channel against its formula, against theory, and against published values."""

import numpy as np
import pytest
from scipy.special import j0

from channel_sim import ArraySettings, ChannelSettings
from channel_sim.channels import of_users, peak_gains
from channel_sim.controls import Phases, PortChoice
from channel_sim.hardware.pinching import Pinching, PinchingChannel
from channel_sim.hardware.port_fading import jakes_factor, port_grid
from channel_sim.hardware.surface import Surface, SurfaceChannel
from channel_sim.hardware.user_ports import UserPorts
from channel_sim.streams import complex_normal
from ota_strategy import Radio
from tests.hardware_kinds import KINDS, by_formula, problem_for, radio_for, random_setting

UNIT_POWER = ChannelSettings(path_loss_db=0, path_loss_exponent=0)


def unit_ports(**options):
    """40,000 independent draws of one user's ports, at a mean power of 1."""
    radio = Radio(UNIT_POWER, ArraySettings(200), hardware=UserPorts(**options), users=200)
    return radio.true_channel(1).gains.transpose(0, 2, 1).reshape(40_000, -1)


@pytest.mark.parametrize(
    ("ports", "length", "mean", "below"), [(20, 2, 2.78, 0.043), (10, 1, 2.23, 0.15)]
)
def test_the_best_of_jakes_ports(ports, length, mean, below):
    best = (np.abs(unit_ports(ports=ports, user_length=length)) ** 2).max(axis=1)
    assert best.mean() == pytest.approx(mean, abs=0.025)
    assert (best < 1).mean() == pytest.approx(below, abs=0.006)


def test_the_best_of_independent_ports_is_the_harmonic_sum():
    best = (np.abs(unit_ports(ports=8, model="block", block_size=1)) ** 2).max(axis=1)
    assert best.mean() == pytest.approx((1 / np.arange(1, 9)).sum(), abs=0.02)


def test_ports_of_one_block_share_a_correlation_and_blocks_are_independent():
    draws = unit_ports(ports=5, model="block", block_size=3, block_correlation=0.7)
    same = np.arange(5)[:, None] // 3 == np.arange(5) // 3
    right = 0.7 * same + 0.3 * np.eye(5)
    np.testing.assert_allclose(draws.T @ draws.conj() / len(draws), right, atol=0.025)


@pytest.mark.parametrize(
    ("count", "size"), [(30, (3, 0)), (9, (0, 5)), (64, (2, 2)), ((9, 4), (1, 3))]
)
def test_jakes_ports_have_the_stated_correlation(count, size):
    places = port_grid(count, size)
    factor, distances = jakes_factor(places), np.linalg.norm(places[:, None] - places, axis=2)
    right = j0(2 * np.pi * distances) if 0 in size else np.sinc(2 * distances)
    np.testing.assert_allclose(factor.T @ factor, right, atol=1e-8)
    assert places.max(axis=0).tolist() == list(size)


def test_ports_on_paths_and_users_at_their_origin_see_the_movable_antennas_channel():
    paths = radio_for("both_ends", {"hardware.name": "movable"}).true_channel(1)
    on_paths = {"channel.model": "multipath", "hardware.model": "paths"}
    ports = radio_for("ports", on_paths).true_channel(1)
    np.testing.assert_allclose(ports.table, paths.at(ports.choice.places))
    both, layout = radio_for("both_ends").true_channel(1), np.array([[0, 0], [0.5, 0]])
    np.testing.assert_allclose(both.at(layout), paths.at(layout))
    last_port = radio_for("user_ports", on_paths).true_channel(1).at(None, np.full(6, 3))
    np.testing.assert_allclose(last_port, both.at(layout, np.full((6, 2), (2.0, 0))))


def test_the_rates_of_one_pinch_in_a_square_room():
    grid = (np.arange(200) + 0.5) / 5
    room = Pinching(room_length_m=40, room_width_m=40, guide_loss_db=0).guides(1)
    following, fixed = [], []
    for x in grid:
        places = np.column_stack([np.full(200, x), grid - 20, np.zeros(200)])
        channel = PinchingChannel(places, room, np.ones((200, 1), complex))
        following.append(channel.at(None, np.array([[x]])))
        fixed.append(channel.at(None))
    for channels, rates in ((following, (6.450, 9.746, 13.066)), (fixed, (5.171, 8.445, 11.762))):
        found = [np.log2(1 + snr * np.abs(channels) ** 2).mean() for snr in (1e10, 1e11, 1e12)]
        np.testing.assert_allclose(found, rates, atol=0.005)


@pytest.mark.parametrize(
    ("options", "through_one"),
    [({}, -109.28), ({"elements": 160}, -109.28), ({"element_gain_db": 0}, -141.32)],
)
def test_the_surfaces_link_budget_does_not_depend_on_its_size(options, through_one):
    powers = Surface(**options).mean_powers(np.array([[-10.0, 0, 0]]))
    np.testing.assert_allclose(10 * np.log10(powers).ravel(), [-115.27, through_one], atol=0.02)


def test_a_drawn_surface_has_those_powers():
    radio = radio_for("surface", {"users": 2000, "hardware.far_share": 0.5})
    channel = radio.true_channel(1)
    rng = np.random.default_rng(0)
    floor = np.column_stack([rng.uniform((-20, -10), (0, 10), (10**5, 2)), np.zeros(10**5)])
    for users, shift in ((slice(0, None, 2), 0), (slice(1, None, 2), 120)):
        right = np.mean(radio.hardware.mean_powers(floor + np.array([shift, 0, 0])), axis=1)
        found = [np.mean(np.abs(link[users]) ** 2) for link in (channel.direct, channel.to_surface)]
        np.testing.assert_allclose(found, right, rtol=0.1)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_the_loss_from_rounding_a_large_surfaces_phases(bits, loss_db):
    rng = np.random.default_rng(bits)
    a, b = complex_normal(rng, 1, 200_000), complex_normal(rng, 200_000, 1)
    channel, aligned = SurfaceChannel.of(np.zeros((1, 1)), a, b), -np.angle(a[0] * b[:, 0])
    rounded = Phases(len(aligned), bits).nearest(aligned)
    ratio = np.abs(channel.at(None, aligned) / channel.at(None, rounded)).item()
    assert 20 * np.log10(ratio) == pytest.approx(loss_db, abs=0.03)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_any_random_setting_is_allowed_follows_the_formula_and_is_below_the_peak(kind, seed):
    problem, rng = problem_for(kind, {"seed": seed}), np.random.default_rng(seed)
    peaks, some = peak_gains(problem.channel, 2), np.array([4, 1])
    for _ in range(20):
        positions, controls = random_setting(problem, rng)
        problem.plan(np.ones(2), positions, controls=controls)
        channels = problem.channels_at(positions, controls)
        np.testing.assert_allclose(channels, by_formula(problem, positions, controls), rtol=1e-8)
        assert (np.linalg.norm(channels, axis=1) ** 2 <= peaks * (1 + 1e-9)).all()
        theirs = {k: v[some] if problem.controls[k].per_user else v for k, v in controls.items()}
        np.testing.assert_allclose(
            of_users(problem.channel, some).at(positions, **theirs), channels[some]
        )


@pytest.mark.parametrize("kind", ["surface", "pinching"])
def test_the_slopes_match_finite_differences(kind):
    problem, rng = problem_for(kind), np.random.default_rng(0)
    positions, controls = random_setting(problem, rng)
    setting = controls | ({} if positions is None else {"positions": positions})
    waves, moved = problem.channel.waves(setting), dict(setting)
    step = 1e-6 * rng.normal(size=setting[waves.control].shape)
    moved[waves.control] = setting[waves.control] + step
    turns = (waves.rates * step.reshape(len(waves.links), 1, -1)).sum(axis=3)
    predicted = (waves.gains * (np.exp(2j * np.pi * turns) - 1)).sum(axis=2) @ waves.links
    found = problem.channels_at(moved.pop("positions", None), moved)
    found = found - problem.channels_at(positions, controls)
    np.testing.assert_allclose(predicted, found, atol=1e-3 * np.abs(found).max())


def test_the_rates_of_a_table_are_those_of_the_waves_there():
    channel, rng = problem_for("pinching").channel, np.random.default_rng(0)
    places = channel.controls["pinch_positions"].random(rng)
    table = channel.candidates({"pinch_positions": places}, 3, rng)
    places[1, 1] = table.rows[77, 0]
    rates = channel.waves({"pinch_positions": places}).rates
    np.testing.assert_allclose(table.rates[:, 77], rates[:, 3, 0, 0], rtol=1e-6)


@pytest.mark.parametrize("kind", ["ports", "both_ends", "surface", "pinching"])
def test_a_table_of_candidates_gives_the_channel_at_each(kind):
    problem, rng = problem_for(kind), np.random.default_rng(1)
    positions, controls = random_setting(problem, rng)
    setting = controls | ({} if positions is None else {"positions": positions})
    now, name = problem.channels_at(positions, controls), list(setting)[-1]
    table = problem.channel.candidates(setting, 1, rng)
    for pick in rng.integers(len(table.rows), size=5):
        moved = {key: value.copy() for key, value in setting.items()}
        moved[name].reshape(-1, table.rows.shape[1])[1] = table.rows[pick]
        right = problem.channels_at(moved.pop("positions", None), moved)
        found = now + np.outer(table.table[:, pick] - table.present, table.link)
        np.testing.assert_allclose(found, right, atol=1e-5 * np.abs(right).max())


@pytest.mark.parametrize("kind", KINDS)
def test_channels_fade_walk_and_do_not_depend_on_later_users_or_on_the_order_of_rounds(kind):
    def channels(radio, round_number):
        problem = radio.problem(round_number, np.arange(6), np.ones(6), None)
        return problem.channels_at(problem.fixed_layout())

    for change in ({"channel.correlation": 0.9}, {"channel.speed_m": 1}):
        radio, larger = radio_for(kind, change), radio_for(kind, change | {"users": 9})
        third, first = channels(radio, 3), channels(radio, 1)
        assert not np.isclose(third, first, atol=0).any()
        np.testing.assert_array_equal(first, channels(radio_for(kind), 1))
        np.testing.assert_allclose(third, channels(larger, 3), rtol=1e-9)


@pytest.mark.parametrize("rule", ["euclidean", "per_axis"])
@pytest.mark.parametrize("seed", range(5))
def test_every_setting_that_a_choice_of_ports_makes_keeps_the_spacing(rule, seed):
    rng = np.random.default_rng(seed)
    choice = PortChoice(rng.uniform(0, 3, (40, 2)), 4, (0.6, 0.3), rule)
    for ports in (choice.plain, choice.random(rng), choice.nearest(rng.uniform(0, 1, (4, 2)))):
        gaps = np.abs(choice.places[ports, None] - choice.places[ports])[np.triu_indices(4, 1)]
        assert (gaps >= (0.6, 0.3) if rule == "per_axis" else np.hypot(*gaps.T) >= 0.6).all()
