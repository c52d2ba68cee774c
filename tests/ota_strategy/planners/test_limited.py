"""The planners with a limit on the MSE, against brute force and simulated transmissions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from channel_sim.channels import MatrixChannel
from channel_sim.streams import complex_normal
from ota_strategy import Problem, load_plan, make_planner, save_plan, solve
from ota_strategy.aggregation.true_metrics import plan_metrics
from tests.ota_strategy.test_interference import (
    BAND,
    HARDWARE,
    JAMMERS,
    links_of,
    problem_of,
    radio_for,
    sent,
)


def small(seed):
    """A problem with P = sigma^2 = 1, and the gains (beams, users) of many random unit beams."""
    rng = np.random.default_rng(seed)
    users, antennas = rng.integers(5, 11), rng.integers(2, 4)
    channels = complex_normal(rng, users, antennas) * 10 ** rng.uniform(-0.5, 0.5, (users, 1))
    samples = rng.integers(50, 200, users) if seed % 2 else np.full(users, 100)
    beams = complex_normal(rng, 30_000, antennas)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    problem = Problem(samples, MatrixChannel(channels), antennas, 1.0, 1.0)
    return problem, beams, np.abs(beams.conj() @ channels.T) ** 2


def mse(problem, plan):
    gains = np.abs(problem.channels_at(plan.positions) @ plan.beamformer.conj()) ** 2
    samples = problem.samples[plan.selected]
    powers = problem.max_power if plan.power_limits is None else plan.power_limits
    worst = (samples**2 / (powers * gains[plan.selected])).max()
    return problem.noise_power * worst / (2 * samples.sum() ** 2)


def all_prefixes(problem, gains):
    """The samples and the MSE of each selection of the strongest users, for each beam."""
    costs = problem.samples**2 / gains
    totals = problem.samples[costs.argsort(axis=1)].cumsum(axis=1)
    return totals, np.sort(costs, axis=1) / (2 * totals**2)


@pytest.mark.parametrize("seed", range(12))
def test_most_users_selects_as_many_samples_as_brute_force(seed):
    problem, _, gains = small(seed)
    totals, errors = all_prefixes(problem, gains)
    limit = 1.05 * np.sqrt(errors.min() * errors[:, -1].min())
    plan = solve(problem, make_planner("most_users", mse_limit=limit))
    assert mse(problem, plan) <= limit
    assert plan.metrics == {"limit_met": 1}
    assert problem.samples[plan.selected].sum() >= 0.98 * totals[errors <= limit].max()


@pytest.mark.parametrize("seed", range(3))
def test_most_users_selects_no_fewer_than_dc_at_its_error(seed):
    channels = complex_normal(np.random.default_rng(seed), 16, 3)
    problem = Problem(np.ones(16), MatrixChannel(channels), 3, 1.0, 1.0)
    theirs = solve(problem, make_planner("dc", threshold_db=0))
    plan = solve(problem, make_planner("most_users", mse_limit=mse(problem, theirs)))
    assert plan.metrics["limit_met"] and len(plan.selected) >= len(theirs.selected) > 1


@pytest.mark.parametrize("slack", [1.05, 5])
@pytest.mark.parametrize("seed", range(5))
def test_least_power_is_that_of_many_starts_of_slsqp(seed, slack):
    problem, beams, gains = small(seed)
    needs = problem.shares**2 / (2 * gains)
    limit = slack * needs.max(axis=1).min()

    def powers(point):
        gains = np.abs(problem.channel.gains @ point.view(complex).conj()) ** 2 / (point @ point)
        return problem.shares**2 / (2 * limit * gains)

    within = {"type": "ineq", "fun": lambda point: 1 - powers(point)}
    starts = beams[np.argsort(needs.sum(axis=1) * np.maximum(needs.max(axis=1), limit))[:6]]
    ends = [
        powers(minimize(lambda x: powers(x).sum(), q.view(float), constraints=within).x)
        for q in starts
    ]
    plan = solve(problem, make_planner("least_power", mse_limit=limit))
    np.testing.assert_allclose(plan.power_limits, powers(plan.beamformer.view(float)))
    assert plan.power_limits.max() <= 1 and plan.metrics["limit_met"] == 1
    least = min(each.sum() for each in ends if each.max() < 1 + 1e-6)
    assert plan.metrics["total_power"] == pytest.approx(plan.power_limits.sum())
    assert plan.metrics["total_power"] <= 1.02 * least


def test_least_power_counts_watts_whatever_the_users_own_limits_are():
    problem, planner = small(1)[0], make_planner("least_power", mse_limit=10)
    uneven = replace(problem, max_power=10.0 ** np.arange(problem.users))
    first, second = (solve(each, planner).metrics["total_power"] for each in (problem, uneven))
    assert second == pytest.approx(first, rel=0.01)


@pytest.mark.parametrize("name", ["most_users", "least_power"])
def test_a_limit_that_nothing_meets_is_reported_with_the_least_error(name):
    problem, _, gains = small(3)
    errors = all_prefixes(problem, gains)[1]
    least = errors.min() if name == "most_users" else errors[:, -1].min()
    plan = solve(problem, make_planner(name, mse_limit=least / 2))
    assert plan.metrics["limit_met"] == 0
    assert mse(problem, plan) == pytest.approx(least, rel=0.05)
    assert "nothing meets mse_limit" in plan.stop_reason
    assert f"{mse(problem, plan):.4g}" in plan.stop_reason


@pytest.mark.parametrize("hardware", HARDWARE)
def test_on_any_hardware_the_simulated_error_is_the_limit_and_moving_saves_power(hardware):
    radio = radio_for(JAMMERS, hardware=hardware)
    limit = solve(problem_of(radio), "eigen").objective
    moved, fixed = (
        make_planner("least_power", mse_limit=limit, effort=1, positions=each)
        for each in ("optimised", "fixed")
    )
    plan, links, scheme = links_of(radio, moved)
    assert sent(scheme, links)[1] == pytest.approx(limit, rel=0.04)
    assert plan.metrics["total_power"] < solve(problem_of(radio), fixed).metrics["total_power"]


def test_on_a_wide_band_the_limit_holds_for_the_mean_error():
    radio = radio_for(JAMMERS, BAND)
    limit = solve(problem_of(radio), "select_all").objective / 4
    plan, links, scheme = links_of(radio, make_planner("most_users", mse_limit=limit, effort=1))
    assert plan.metrics["limit_met"] and len(plan.selected) < 6
    assert 0.3 * limit < sent(scheme, links)[1] < 1.03 * limit
    with pytest.raises(ValueError, match="least_power plans for one subcarrier"):
        solve(problem_of(radio), "least_power")


@pytest.mark.parametrize("name", ["plan.json", "plan.mat"])
def test_a_planners_metrics_survive_a_file(tmp_path, name):
    metrics = {"total power (W)": 0.25, "gap": np.inf}
    save_plan(small(0)[0].plan([1, 1, 1][: small(0)[0].antennas], metrics=metrics), tmp_path / name)
    assert load_plan(tmp_path / name).metrics == metrics


def test_a_metric_that_is_no_number_or_has_a_taken_name_is_refused():
    problem = small(0)[0]
    plan = solve(problem, "mrt")
    for wrong in ({"gap": "small"}, {"gap": [1, 2]}, [0.5]):
        with pytest.raises(ValueError, match="one real number for each name"):
            problem.verified(replace(plan, metrics=wrong))
    with pytest.raises(ValueError, match="one of fluidair's own columns"):
        plan_metrics(replace(plan, metrics={"selected": 1}))
