import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region
from ota_strategy.planners import make_planner, solve
from ota_strategy.problem import Problem
from tests.ota_strategy.planners.pdd_problems import draw

MODELS = ["rayleigh", "los", "multipath"]
QUICK = make_planner("pdd", effort=1)


def least_noise(channels, rng):
    """min ||w||^2 with every |w^H h| >= 1, by SLSQP from several starts."""
    scale = np.linalg.norm(channels, axis=1).min()
    norms = np.linalg.norm(channels, axis=1) / scale

    def margins(parts):
        return (np.abs(channels / scale @ parts.view(complex)) ** 2 - 1) / norms**2

    found = []
    for start in rng.normal(size=(6, 2 * channels.shape[1])):
        constraint = {"type": "ineq", "fun": lambda parts: margins(parts.copy())}
        w = minimize(lambda x: x @ x, start, jac=lambda x: 2 * x, constraints=constraint).x
        found.append(w @ w / (np.abs(channels @ w.view(complex)) ** 2).min())
    return min(found)


@pytest.mark.parametrize(("seed", "noise_dbm"), [(0, -20), (1, -55), (2, -62), (3, -70)])
def test_selection_matches_an_exhaustive_search(seed, noise_dbm):
    problem = draw("rayleigh", users=8, antennas=3, noise_dbm=noise_dbm, seed=seed)
    channels, rng = problem.scaled_channel.gains, np.random.default_rng(0)
    plan, values = solve(problem), {}
    for size in range(1, 9):
        for users in itertools.combinations(range(8), size):
            rows, share = channels[list(users)], problem.shares[list(users)].sum()
            # The weakest user's own norm rules most subsets out without a solve.
            floor = 1 / np.linalg.norm(rows, axis=1).min() ** 2
            if 4 * (1 - share) ** 2 + floor / share**2 <= plan.objective * 1.01:
                values[users] = 4 * (1 - share) ** 2 + least_noise(rows, rng) / share**2
    best = min(values, key=values.get)
    assert tuple(plan.selected) == best
    assert plan.objective == pytest.approx(values[best], rel=2e-3)


def test_orthogonal_users_get_the_closed_form():
    strengths = np.array([30.0, 20.0, 10.0, 0.1])
    plan = solve(Problem(np.ones(4), MatrixChannel(np.diag(strengths) + 0j), 4, 1.0, 1.0))
    assert list(plan.selected) == [0, 1, 2]
    assert plan.objective == pytest.approx(4 / 16 + (strengths[:3] ** -2).sum() / 9, rel=1e-5)


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_antennas_line_up_two_users_for_the_full_array_gain(rule):
    channel = PathChannel(np.array([[1], [1j]]), np.array([[[0.9, 0.2]], [[-0.3, 0.6]]]))
    plan = solve(Problem(np.ones(2), channel, 4, 1.0, 1.0, Region((5.0, 5.0), rule=rule)))
    assert plan.objective == pytest.approx(1 / (4 * 2**2), rel=1e-3)


def test_one_antenna_finds_the_best_place_of_a_fine_grid():
    problem = draw("multipath", users=6, antennas=1, region=Region((2.0, 2.0)))
    places = np.array(list(itertools.product(np.linspace(0, 2, 201), repeat=2)))
    gains = np.abs(problem.scaled_channel.at(places)) ** 2
    order = np.argsort(-gains, axis=0)
    shares = problem.shares[order].cumsum(axis=0)
    values = 4 * (1 - shares) ** 2 + 1 / (shares**2 * np.take_along_axis(gains, order, axis=0))
    assert 0.97 * values.min() < solve(problem).objective < 1.001 * values.min()


@pytest.mark.parametrize("model", MODELS)
def test_the_record_is_that_of_a_converged_run(model):
    plan = solve(draw(model), QUICK)
    assert plan.stop_reason == "converged"
    assert len(plan.objective_trace) == len(plan.residual_trace) == plan.steps > 1
    assert plan.residual < 1e-5 < plan.residual_trace[0]
    assert plan.objective_trace[-1] == pytest.approx(plan.objective, rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("factor", [1.0, 3.7e-6, 1e9])
def test_scaling_channels_and_noise_together_changes_nothing(model, factor):
    problem = draw(model)
    channel = problem.channel.scaled(np.full(problem.users, factor))
    scaled = replace(problem, channel=channel, noise_power=problem.noise_power * factor**2)
    first, second = solve(problem, QUICK), solve(scaled, QUICK)
    assert np.array_equal(first.selected, second.selected)
    assert second.beamformer == pytest.approx(first.beamformer, abs=1e-9)
    assert second.objective == pytest.approx(first.objective, rel=1e-9)


@pytest.mark.slow
def test_more_effort_finds_better_plans():
    problems = [
        draw(users=50, antennas=8, noise_dbm=-60, region=Region(), seed=s) for s in range(3)
    ]
    ratios = [solve(problem).objective / solve(problem, QUICK).objective for problem in problems]
    assert np.mean(ratios) < 0.99


@pytest.mark.parametrize("model", MODELS)
def test_a_warm_start_is_never_made_worse(model):
    problem = draw(model, users=40)
    good = solve(problem)
    assert solve(problem, QUICK, previous=good, seed=1).objective <= good.objective * (1 + 1e-9)


@pytest.mark.parametrize("model", ["rayleigh", "los"])
@pytest.mark.parametrize("correlation", [0.99, 0.0])
@pytest.mark.slow
def test_warm_starts_keep_up_with_cold_ones(model, correlation):
    plan, ratios = None, []
    for number in range(1, 31):
        problem = draw(model, correlation=correlation, at_round=number)
        plan = solve(problem, previous=plan, round_number=number)
        if number % 6 == 0:
            ratios.append(plan.objective / solve(problem).objective)
    assert np.mean(ratios) < 1.03


@pytest.mark.parametrize("other", [{"users": 7}, {"antennas": 2}, {"model": "rayleigh"}])
def test_the_last_plan_may_come_from_another_problem(other):
    problem = draw()
    plan = solve(problem, previous=solve(draw(**other), QUICK))
    assert plan.objective < 1.1 * solve(problem).objective


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_more_travel_gives_better_plans(rule):
    problem = draw("multipath", region=Region((4.0, 4.0), rule=rule))
    anchor = problem.region.random_layout(4, np.random.default_rng(0))
    values = [
        solve(replace(problem, region=problem.region.around(anchor, travel))).objective
        for travel in (0, 0.02, 0.2, 2)
    ]
    assert (np.diff(np.log(values)) < -0.005).all()


@pytest.mark.processes
def test_checking_options_loads_neither_numba_nor_the_learning_stack():
    code = (
        "import sys; from ota_strategy.planners import make_planner\n"
        "for name in ('pdd', 'fpa', 'rfa', 'aps', 'select_all'): make_planner(name, effort=2)\n"
        "assert not {'numba', 'torch', 'flwr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("model", MODELS)
def test_a_plan_does_not_depend_on_where_its_arrays_lie_in_memory(model):
    problem, rng, plans = draw(model), np.random.default_rng(0), set()
    for _ in range(30):
        clutter = [np.empty(size, np.uint8) for size in rng.integers(40, 700, 3000)]
        clutter = [block for block in clutter if rng.random() < 0.5]
        plans.add(solve(problem, QUICK).beamformer.tobytes())
    assert len(plans) == 1


@pytest.mark.parametrize("model", MODELS)
def test_without_the_search_pdd_itself_descends_from_its_random_start(model):
    problem, alone = draw(model, users=40, antennas=6), make_planner("pdd", search=False)
    best, plans = solve(problem), [solve(problem, alone, seed=seed) for seed in range(4)]
    for plan in plans:
        ((work, start),) = plan.search_trace
        assert (work, plan.stop_reason) == (0, "converged")
        assert 0.99 * best.objective < plan.objective < start
        assert plan.objective_trace[-1] == pytest.approx(plan.objective, rel=1e-3)
    assert np.mean([plan.objective / plan.search_trace[0][1] for plan in plans]) < 0.7
    assert solve(problem, alone, previous=best).objective == plans[0].objective


def test_search_is_stored_under_its_own_name():
    stored = make_planner("pdd", search=False).model_dump(exclude_defaults=True)
    assert stored == {"search": False, "robust": False}


@pytest.mark.parametrize("name", ["pdd", "select_all"])
def test_the_search_records_its_lowest_r_against_its_work(name):
    plan = solve(draw(users=40), name)
    work, lowest = np.transpose(plan.search_trace)
    assert (np.diff(work) > 0).all() and (np.diff(lowest) <= 0).all()
    assert lowest[0] > 1.5 * lowest[-1] == pytest.approx(1.5 * plan.objective, rel=0.02)
