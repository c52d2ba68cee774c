"""An RIS on paths: its channel against the formula, its files, and its plans."""

import itertools

import numpy as np
import pytest

from channel_sim.channels import PathChannel, channels_at, peak_gains
from ota_strategy import load_problem, make_planner, save_problem, solve
from ota_strategy.files.problem_file import problem_fields
from tests.hardware_kinds import (
    MOVABLE_SURFACE,
    by_formula,
    objective_by_formula,
    problem_for,
    radio_for,
    random_setting,
)

FIXED = MOVABLE_SURFACE | {"hardware.movable": False}
IMPAIRED = {"channel.correlation": 0.8, "channel.speed_m": 3, "channel.shadowing_db": 4}
IMPAIRED |= {"channel.gain_error": 0.1, "channel.angle_error_deg": 2}
IMPAIRED |= {"channel.subcarriers": 3, "channel.delay_spread_ns": 100, "hardware.phase_bits": 2}


def test_the_channel_and_its_structure_are_the_formula():
    problem, rng = problem_for("surface", MOVABLE_SURFACE), np.random.default_rng(0)
    for _ in range(20):
        positions, controls = random_setting(problem, rng)
        right = np.array(by_formula(problem, positions, controls))
        np.testing.assert_allclose(problem.channels_at(positions, controls), right)
        paths = PathChannel(*problem.channel.field_response_at(controls)[:2])
        np.testing.assert_allclose(paths.at(positions), right)
        assert (np.square(np.abs(right)).sum(axis=1) <= peak_gains(problem.channel, 2)).all()


@pytest.mark.slow
def test_the_mean_powers_are_those_of_the_rayleigh_links():
    ratios, links = [], []
    for seed in range(150):
        settings = {"seed": seed, "hardware.far_share": 0.5, "channel.rician_factor": 1}
        drawn = radio_for("surface", FIXED | settings).true_channel(1).held_at(None)
        plain = radio_for("surface", settings | {"array.antennas": 2}).true_channel(1)
        assert np.array_equal(drawn.to_surface, plain.to_surface)
        ratios.append([np.square(np.abs(each.direct)).mean(axis=1) for each in (drawn, plain)])
        links.append(np.square(np.abs(drawn.link)).mean())
    # The odd users are far away, and 20 dB weaker.
    paths, rayleigh = np.reshape(np.mean(ratios, axis=0), (2, 3, 2)).mean(axis=1)
    np.testing.assert_allclose(paths, rayleigh, rtol=0.15)
    assert np.mean(links) == pytest.approx(1, abs=0.15)


def test_a_fixed_array_sees_what_movable_antennas_see_there_and_more_users_change_nothing():
    more = MOVABLE_SURFACE | {"users": 9}
    radios = [radio_for("surface", each | IMPAIRED) for each in (FIXED, more)]
    layout, phases = radios[1].array.layouts.fixed_layout(2), {"phases": np.arange(8.0)}
    fixed, moving = (radio.knowledge(3, 6) for radio in radios)
    seen = [channels_at(each, None, phases) for each in (*fixed.true, *fixed.known)]
    for right, channel in zip(seen, (*moving.true, *moving.known), strict=True):
        np.testing.assert_allclose(channels_at(channel, layout, phases)[:6], right, rtol=1e-12)
    assert len({each[0, 0] for each in seen}) == 6


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "settings",
    [FIXED | IMPAIRED, MOVABLE_SURFACE | IMPAIRED, FIXED | {"channel.model": "los", "users": 1}],
)
def test_a_problem_is_read_back_whole(settings, suffix, tmp_path):
    problem = problem_for("surface", settings, 2)
    save_problem(problem, path := tmp_path / f"problem{suffix}")
    loaded = load_problem(path)
    np.testing.assert_equal(problem_fields(loaded), problem_fields(problem))
    assert (loaded.movable, loaded.uncertainty) == (problem.movable, problem.uncertainty)


@pytest.mark.parametrize(("stored", "moves"), itertools.product([False, True], repeat=2))
def test_the_antennas_of_a_channel_file_move_as_the_config_says(stored, moves, tmp_path):
    problem = problem_for("surface", MOVABLE_SURFACE | {"hardware.movable": stored})
    save_problem(problem, path := tmp_path / "problem.npz")
    settings = MOVABLE_SURFACE | {"channel.file": path, "hardware.movable": moves, "seed": 7}
    again = problem_for("surface", settings)
    assert again.movable == moves
    first, second = (each.channels_at(each.fixed_layout()) for each in (problem, again))
    np.testing.assert_allclose(second, first)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface_directions": np.full((5, 2), 30.0)}, "surface_directions must hold direction"),
        ({"surface_path_gains": np.ones((7, 5), complex)}, r"not \(elements = 8, paths = 5\)"),
        ({"direct_path_gains": None}, "direct_path_gains"),
        ({"region": None}, "missing field region"),
    ],
)
def test_a_faulty_file_is_refused_by_name(changes, message, tmp_path):
    fields = problem_fields(problem_for("surface", MOVABLE_SURFACE)) | changes
    np.savez(tmp_path / "bad.npz", **{k: value for k, value in fields.items() if value is not None})
    with pytest.raises(ValueError, match=message):
        load_problem(tmp_path / "bad.npz")


def test_the_plan_of_one_antenna_is_as_good_as_brute_force():
    sizes = {"array.antennas": 1, "array.region": 1, "hardware.elements": 3, "users": 3}
    problem = problem_for("surface", MOVABLE_SURFACE | sizes | {"hardware.phase_bits": 1})
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    phases = itertools.product([0, np.pi], repeat=3)
    channels = np.hstack([problem.channel.at(grid, np.array(each)) for each in phases])
    needs = np.square(problem.samples[:, None] / np.abs(channels))
    needs *= problem.noise_power / problem.max_power
    best = min(
        4 * (1 - problem.shares[users].sum()) ** 2
        + needs[users].max(axis=0).min() / problem.samples[users].sum() ** 2
        for users in map(np.flatnonzero, itertools.product([0, 1], repeat=3))
        if len(users)
    )
    assert 0.9 * best < solve(problem, make_planner("pdd")).objective < 1.01 * best


@pytest.mark.parametrize("changes", [{}, {"hardware.phase_bits": 2, "seed": 1}])
def test_moving_gains_over_the_fixed_array_and_each_baseline_holds_its_part(changes):
    problem = problem_for("surface", MOVABLE_SURFACE | changes)
    names = "pdd", "fpa", "rfa", "no_surface"
    plans = {name: solve(problem, make_planner(name, effort=1)) for name in names}
    fixed = solve(problem_for("surface", FIXED | changes), make_planner("pdd", effort=1))
    assert plans["pdd"].objective < min(fixed.objective, *(plans[n].objective for n in names[1:]))
    for plan in plans.values():
        assert plan.lower_bound <= plan.objective
        assert plan.objective == pytest.approx(objective_by_formula(problem, plan))
    direct = solve(problem_for("surface", FIXED | changes), make_planner("no_surface"))
    assert plans["no_surface"].controls["phases"].size == 0
    assert plans["no_surface"].objective < direct.objective
