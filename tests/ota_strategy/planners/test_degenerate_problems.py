from dataclasses import replace

import numpy as np
import pytest

from channel_sim.channels import PathChannel
from channel_sim.geometry import Region
from channel_sim.streams import complex_normal
from ota_strategy import Problem, make_planner, solve

OPTIONS = {
    "mrt": {},
    "adsbf": {},
    "gsds": {},
    "dc": {},
    "coherent": {"starts": 2, "sweeps": 1},
    "ao": {"effort": 1, "starts": 1, "max_steps": 3},
    "pso": {"effort": 1, "particles": 3, "steps": 3},
    "gibbs": {"effort": 1, "steps": 3},
}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=OPTIONS)
def planner(request):
    return make_planner(request.param, **OPTIONS[request.param])


@pytest.fixture(params=["movable", "fixed"])
def build(request):
    def build(factors, antennas=3, noise_power=1e-13, identical=False):
        rng, users = np.random.default_rng(0), len(factors)
        channel = PathChannel(
            1e-3 * complex_normal(rng, users, 1), rng.uniform(-1, 1, (users, 1, 2))
        )
        channel = channel.of_users(np.arange(users) * (not identical)).scaled(np.array(factors))
        problem = Problem(np.full(users, 20), channel, antennas, noise_power, 1e-3, Region((3, 3)))
        return problem if request.param == "movable" else problem.held_at(problem.fixed_layout())

    return build


@pytest.mark.parametrize("users", [1, 4])
def test_identical_users_get_the_matched_filter(planner, build, users):
    problem = build([1] * users, identical=True)
    plan = solve(problem, planner)
    assert len(plan.selected) == users
    assert plan.objective == pytest.approx(problem.lower_bound, rel=1e-4)


def test_one_antenna_leaves_nothing_to_choose(planner, build):
    problem = build([1] * 4, antennas=1)
    assert solve(problem, planner).objective == pytest.approx(problem.lower_bound)


@pytest.mark.parametrize("noise_power", [1e-13, 0])
def test_everyone_but_the_users_without_a_channel_is_selected(planner, build, noise_power):
    plan = solve(build([0, 1, 1, 0, 1], noise_power=noise_power), planner)
    assert plan.selected.tolist() == [1, 2, 4]
    assert plan.objective == pytest.approx(4 * 0.4**2, rel=0.1 if noise_power else 1e-9)


def test_strengths_may_differ_by_160_db(planner, build):
    assert {0, 2} <= set(solve(build([1e4, 1e-4, 1, 1e-2]), planner).selected)


def test_the_seed_decides_the_plan(planner, build):
    problem = build([0.03] * 6)
    first, second = (solve(replace(problem), planner, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.beamformer, second.beamformer)
    np.testing.assert_array_equal(first.positions, second.positions)


def test_paths_that_cancel_everywhere_give_an_infinite_objective(planner):
    channel = PathChannel(np.array([[1 + 0j, -1]]), np.zeros((1, 2, 2)))
    assert solve(Problem(np.ones(1), channel, 2, 1, 1, Region()), planner).objective == np.inf
