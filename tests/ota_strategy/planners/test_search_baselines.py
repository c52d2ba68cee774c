"""`ao`, `pso` and `gibbs`."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.planner_problems import generate
from channel_sim.geometry import Region
from ota_strategy import make_planner, make_scheme, solve
from ota_strategy.planners.baselines.ao.sweep import SmoothedCost, linearised, nearest_inside, swept
from ota_strategy.planners.baselines.control_search import first_states
from tests.ota_strategy.planners.pdd_problems import draw, engine_for

QUICK = {
    "ao": {"starts": 2, "max_steps": 8},
    "pso": {"particles": 8, "steps": 10},
    "gibbs": {"steps": 4},
}
PLANE = Region((3.0, 3.0), rule="euclidean")

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def quick(name, **options):
    return make_planner(name, effort=1, **QUICK[name] | options)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(list(QUICK)),
    model=st.sampled_from(["los", "multipath", "rayleigh"]),
    rule=st.sampled_from(["per_axis", "euclidean"]),
    line=st.booleans(),
    users=st.integers(1, 10),
    antennas=st.integers(1, 5),
    noise_dbm=st.sampled_from([60, -20, -60, -300, -np.inf]),
    slack=st.sampled_from([0.0, 0.1, 3.0, 990.0]),
    travel=st.sampled_from([None, 0.0, 1e-6, 0.05, 0.8, np.inf]),
    scheme=st.sampled_from([None, None, "mmse"]),
    seed=st.integers(0, 1000),
)
@pytest.mark.slow
def test_plans_are_feasible_round_after_round(
    name, model, rule, line, users, antennas, noise_dbm, slack, travel, scheme, seed
):
    side = (antennas - 1) / 2 + slack
    region = Region((side, 0 if line else side), (0.5, 0 if line else 0.5), rule)
    planner = quick(name, **{"max_steps" if name == "ao" else "steps": 2})
    plan = None
    for number in (1, 2):
        if plan is not None and travel is not None and plan.positions is not None:
            region = region.around(plan.positions, travel)
        problem = draw(model, users, antennas, noise_dbm, region, seed, 0.9, number)
        problem = replace(problem, scheme=scheme and make_scheme(scheme))
        plan = solve(problem, planner, previous=plan)
        assert np.isfinite(plan.objective) and (plan.error is None) == (scheme is None)
        if problem.movable and name != "gibbs":
            assert region.violation(plan.positions) is None


@pytest.mark.parametrize("name", ["ao", "pso"])
@pytest.mark.parametrize(
    "region", [PLANE, Region((3.0, 3.0)), Region((5.0, 0.0), rule="euclidean")]
)
def test_moving_antennas_beats_random_ones(name, region):
    problems = [draw("multipath", 15, 4, -20, region, seed) for seed in range(3)]
    random = make_planner("rfa", effort=1)
    ratios = [solve(p, quick(name)).objective / solve(p, random).objective for p in problems]
    assert np.exp(np.log(ratios).mean()) < 0.85


@pytest.mark.parametrize("name", ["ao", "pso"])
def test_with_a_schemes_error_they_minimise_that(name):
    problem = replace(draw("multipath", 10, 3, -100, PLANE), scheme=make_scheme("mmse"))
    plan = min((solve(problem, quick(name), seed=seed) for seed in range(2)), key=lambda p: p.error)
    assert len(plan.selected) == 10
    assert plan.error < 0.9 * solve(problem, make_planner("joint", positions="random")).error
    assert plan.objective_trace[-1] == pytest.approx(plan.error, rel=0.1)


@pytest.mark.parametrize("name", ["ao", "pso"])
def test_they_use_a_travel_limit_and_never_lose_a_good_plan(name):
    problem = draw("multipath", 15, 4, -20, PLANE)
    start, best = solve(problem, "rfa"), solve(problem)
    limited = replace(problem, region=PLANE.around(start.positions, 0.1))
    assert solve(limited, quick(name), previous=start).objective < 0.97 * start.objective
    assert solve(problem, quick(name), previous=best).objective <= best.objective * (1 + 1e-9)


def test_the_swarm_finds_the_best_place_of_a_fine_grid_for_one_antenna():
    problem = draw("multipath", users=1, antennas=1, region=Region((2.0, 2.0)))
    places = np.array(list(itertools.product(np.linspace(0, 2, 201), repeat=2)))
    best = 1 / np.abs(problem.scaled_channel.at(places)).max() ** 2
    plan = solve(problem, quick("pso", particles=12, steps=25))
    assert plan.objective == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_a_step_is_the_projection_on_the_linearised_region(rule):
    rng = np.random.default_rng(0)
    for _ in range(15):
        region = Region((1.9, 1.9), rule=rule)
        layout = region.random_layout(4, rng)
        region, target = region.around(layout.copy(), 0.4), rng.normal(0, 0.5, 2)
        normals, slacks = linearised(region, layout, 0)
        inside = {"type": "ineq", "fun": lambda x, a=normals, b=slacks: b - a @ x}
        nearest = minimize(
            lambda x, t=target: (x - t) @ (x - t), [0, 0], constraints=inside, tol=1e-12
        )
        step = nearest_inside(target, normals, slacks)
        assert step == pytest.approx(nearest.x, abs=1e-5)
        layout[0] += step
        assert region.violation(layout) is None


def test_sweeps_end_where_no_small_move_of_one_antenna_lowers_the_cost():
    problem, rng = draw("multipath", 10, 3, -60, PLANE), np.random.default_rng(0)
    layout = PLANE.random_layout(3, rng)
    engine = engine_for(problem)
    cost = SmoothedCost.near(engine, first_states(engine, [{"positions": layout}], 100)[0], 2.0)

    def value(positions):
        return cost.of(np.abs(cost.channel.at(positions) @ cost.weights.conj()))[0]

    values = [value(layout)]
    for _ in range(40):
        layout, cost.weights[:] = swept(cost, PLANE, layout, 3)
        values.append(value(layout))
    assert (np.diff(values) <= 1e-12 * values[0]).all() and values[-1] < 0.9 * values[0]
    for nudge in 1e-3 * np.vstack([np.eye(6), -np.eye(6)]).reshape(-1, 3, 2):
        assert PLANE.violation(layout + nudge) or value(layout + nudge) > 0.999 * values[-1]


@pytest.mark.parametrize(("seed", "noise_dbm"), [(0, -20), (1, -55), (2, -62), (3, -70)])
def test_gibbs_reaches_the_optimum_of_a_small_problem(seed, noise_dbm):
    # test_pdd.py holds pdd to an exhaustive search on these very problems.
    problem = draw("rayleigh", users=8, antennas=3, noise_dbm=noise_dbm, seed=seed)
    plan, best = solve(problem, quick("gibbs", steps=15)), solve(problem)
    assert plan.selected.tolist() == best.selected.tolist()
    assert plan.objective == pytest.approx(best.objective, rel=2e-3)


def test_gibbs_improves_on_the_best_prefix():
    plan = solve(
        generate("los-60dbm", 23, users=60, antennas=8), quick("gibbs", steps=12, temperature=0.005)
    )
    assert plan.objective_trace[-1] == pytest.approx(plan.objective, rel=0.01)
    assert plan.objective < 0.97 * plan.objective_trace[0]


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("ao", "tolerance", 0),
        ("ao", "starts", 0),
        ("pso", "particles", 0),
        ("pso", "first_inertia", 2),
        ("gibbs", "cooling", 1.5),
        ("gibbs", "temperature", float("nan")),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(ValueError, match=option):
        make_planner(name, **{option: value})
