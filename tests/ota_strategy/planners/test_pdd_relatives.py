"""What sets `fpa`, `rfa`, `aps` and `select_all` apart, and what they share with `pdd`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region, fixed_array
from ota_strategy.planners import make_planner, solve
from ota_strategy.problem import Problem
from tests.ota_strategy.planners.pdd_problems import draw

NAMES = ["pdd", "fpa", "rfa", "aps", "select_all"]


def quick(name, **options):
    return make_planner(name, effort=1, **options)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(["pdd", "rfa", "aps", "select_all"]),
    model=st.sampled_from(["los", "multipath"]),
    rule=st.sampled_from(["per_axis", "euclidean"]),
    users=st.integers(1, 20),
    antennas=st.integers(1, 6),
    noise_dbm=st.sampled_from([60, -20, -60, -300, -np.inf]),
    gap=st.sampled_from([0.0, 0.5]),
    slack=st.sampled_from([0.0, 0.1, 3.0, 990.0]),
    travel=st.sampled_from([None, 0.0, 1e-6, 0.05, 0.8, np.inf]),
    seed=st.integers(0, 1000),
)
@pytest.mark.slow
def test_plans_are_feasible_and_converged_round_after_round(
    name, model, rule, users, antennas, noise_dbm, gap, slack, travel, seed
):
    side = gap * ((antennas if rule == "per_axis" else np.ceil(np.sqrt(antennas))) - 1) + slack
    region, plan = Region((side, side), (gap, gap), rule), None
    for number in (1, 2):
        if plan is not None and travel is not None:
            region = region.around(plan.positions, travel)
        problem = draw(model, users, antennas, noise_dbm, region, seed, 0.9, number)
        plan = solve(problem, quick(name), previous=plan)
        assert region.violation(plan.positions) is None
        assert plan.residual < 1e-5
        assert np.isfinite(plan.objective)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("model", ["rayleigh", "los"])
def test_without_noise_only_zero_channels_are_left_out(name, model):
    problem = draw(model, users=12, noise_dbm=-np.inf)
    problem = replace(problem, channel=problem.channel.scaled(np.arange(12) % 5 * 1.0))
    assert list(solve(problem, quick(name)).selected) == [u for u in range(12) if u % 5]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("users", [1, 5])
@pytest.mark.parametrize("model", ["rayleigh", "los"])
def test_identical_users_all_get_the_matched_filter(name, users, model):
    one = draw(model, users=1)
    channel = one.channel.of_users(np.zeros(users, int))
    problem = replace(one, samples=np.ones(users), channel=channel)
    plan = solve(problem, quick(name))
    expected = problem.noise_power / problem.max_power / one.channel.peak_gains(4)[0] / users**2
    assert plan.objective == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("effort", [0, 6, "high"])
def test_a_bad_effort_is_refused(name, effort):
    with pytest.raises(ValueError, match="effort"):
        make_planner(name, effort=effort)


@pytest.mark.parametrize("name", ["fpa", "rfa", "aps"])
def test_with_no_positions_to_choose_they_are_pdd(name):
    problem = draw("rayleigh")
    plan = solve(problem, quick(name))
    assert plan.positions is None
    assert plan.objective == solve(problem, quick("pdd")).objective


@pytest.mark.slow
def test_freedom_to_move_pays():
    problem = draw("multipath", users=30, antennas=6, noise_dbm=-20)
    value = {name: solve(problem, name).objective for name in ("pdd", "aps", "rfa", "fpa", "mrt")}
    assert value["pdd"] < value["aps"] < 0.9 * min(value["rfa"], value["fpa"])
    assert value["fpa"] < value["mrt"]


def test_fpa_stands_on_the_fixed_array():
    assert np.array_equal(solve(draw(), quick("fpa")).positions, fixed_array(4))


def test_rfa_draws_its_layout_once():
    first = solve(draw(), quick("rfa"))
    later = solve(draw(seed=1), quick("rfa"), previous=first, round_number=2)
    assert np.array_equal(later.positions, first.positions)
    assert not np.array_equal(solve(draw(), quick("rfa"), seed=1).positions, first.positions)


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
@pytest.mark.parametrize("options", [{}, {"grid": 0.3}, {"grid": 0.125}])
def test_aps_stays_on_its_grid(rule, options):
    problem = draw(region=Region((4.0, 4.0), rule=rule))
    for previous in (None, solve(problem, quick("pdd"))):
        plan = solve(problem, quick("aps", **options), previous=previous)
        steps = plan.positions / options.get("grid", 0.5)
        assert steps == pytest.approx(np.rint(steps))


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_aps_names_a_grid_that_is_too_coarse(rule):
    with pytest.raises(ValueError, match="no layout of 4 antennas on a grid of 5"):
        solve(draw(region=Region((4.0, 4.0), rule=rule)), quick("aps", grid=5))


def test_select_all_gives_orthogonal_users_equal_gains_and_skips_a_zero_channel():
    strengths = np.array([30.0, 0.0, 10.0, 0.1])
    problem = Problem(np.ones(4), MatrixChannel(np.diag(strengths) + 0j), 4, 1.0, 1.0)
    plan = solve(problem, "select_all")
    assert list(plan.selected) == [0, 2, 3]
    expected = 4 / 16 + (strengths[[0, 2, 3]] ** -2).sum() / 9
    assert plan.objective == pytest.approx(expected, rel=1e-4)


def test_a_user_whose_paths_cancel_everywhere_is_left_out():
    channel = PathChannel(np.array([[5, -5], [1, 1j]]), np.full((2, 2, 2), 0.3))
    assert list(solve(Problem(np.ones(2), channel, 2, 1.0, 1.0, Region())).selected) == [1]


@pytest.mark.parametrize("name", ["fpa", "mrt", "ideal"])
def test_on_a_line_the_fixed_array_stays_on_it_round_after_round(name):
    region = Region((4.0, 0.0), rule="euclidean")
    first = solve(draw(region=region), name)
    later = solve(draw(region=region.around(first.positions, 0.1)), name, previous=first)
    assert later.positions.tolist() == [[0, 0], [0.5, 0], [1, 0], [1.5, 0]]


@pytest.mark.parametrize("name", ["rfa", "aps"])
def test_in_a_crowded_region_they_are_not_the_fixed_array(name):
    problem = draw("multipath", antennas=9, region=Region((1.2, 1.2), rule="euclidean"))
    plans = [solve(problem, quick(name), seed=seed) for seed in range(3)]
    fixed = solve(problem, quick("fpa"))
    assert len({np.sort(plan.positions, axis=0).tobytes() for plan in [*plans, fixed]}) == 4
    assert name == "rfa" or max(plan.objective for plan in plans) < 0.95 * fixed.objective
