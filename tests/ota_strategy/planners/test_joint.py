from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from channel_sim.channels import PathChannel
from channel_sim.geometry import Region, fixed_array
from channel_sim.schemes import BUILT_IN, BalancedPower, MinimumError
from channel_sim.streams import complex_normal
from examples.my_scheme import Backoff
from ota_strategy import Problem, make_planner, solve
from ota_strategy.planners.search.costs.scheme_error import SchemeError
from ota_strategy.planners.search.costs.surrogate import fitted

QUICK = make_planner("joint", starts=2, sweeps=2)


def movable(scheme, seed=0, users=12, antennas=4, region=None, noise=1.0):
    rng = np.random.default_rng(seed)
    gains = complex_normal(rng, users, 3) * np.exp(rng.normal(size=(users, 1)) / 2) / 10
    channel = PathChannel(gains, rng.uniform(-1, 1, (users, 3, 2)))
    region = region or Region((3, 3), rule="euclidean")
    classes = rng.dirichlet([0.2] * 3, users)
    return Problem(
        rng.integers(20, 60, users), channel, antennas, noise, 1.0, region, scheme, classes
    )


def squared_errors(problem, amplitudes):
    """The least of the mean squared error over a grid of scales, for each row of amplitudes."""
    scales = np.geomspace(0.01, 5, 120)[:, None, None]
    shortfalls = np.maximum(problem.shares - scales * amplitudes, 0)
    return ((shortfalls**2).sum(axis=2) + scales[..., 0] ** 2 * problem.noise_power / 2).min(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_it_matches_brute_force_for_two_antennas_on_a_line(seed):
    line = Region((1.5, 0), rule="euclidean")
    problem = movable(MinimumError(), seed, users=3, antennas=2, region=line, noise=0.02)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 15), np.linspace(0, 2 * np.pi, 36))
    beams = np.column_stack([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    places = np.linspace(0, 1.5, 25)
    layouts = [np.array([[a, 0], [b, 0]]) for a in places for b in places if b - a >= 0.5]
    brute = min(
        squared_errors(problem, np.abs(beams @ problem.channel.at(layout).T)).min()
        for layout in layouts
    )
    plan = solve(problem, "joint")
    reached = np.abs(problem.channel.at(plan.positions) @ plan.beamformer.conj())
    assert plan.error == pytest.approx(squared_errors(problem, reached[None])[0], rel=2e-3)
    assert 0.96 * brute <= plan.error <= brute


def test_the_surrogate_of_mmse_is_the_error_itself():
    problem, rng = movable(MinimumError(), noise=1e-3), np.random.default_rng(0)
    error = SchemeError(problem, np.arange(12)).error
    here, there = rng.uniform(0.05, 0.5, (2, 12))
    surrogate = fitted(here, error(here)[1], problem.shares)
    assert surrogate.is_exact
    norms = np.geomspace(0.2, 5, 2000)
    values = [norm**2 - 1 + surrogate.value(norm * there) for norm in norms]
    assert surrogate.price * min(values) == pytest.approx(error(there)[0], rel=1e-4)


@pytest.mark.parametrize("scheme", [MinimumError(), BalancedPower(), Backoff(0.5)])
def test_moving_the_antennas_pays_for_any_scheme_that_states_its_error(scheme):
    problem = movable(scheme, noise=0.05)
    optimised, fixed, random = (
        solve(problem, QUICK.model_copy(update={"positions": positions}))
        for positions in ("optimised", "fixed", "random")
    )
    assert optimised.error < 0.85 * min(fixed.error, random.error)
    assert len(optimised.selected) == problem.users
    np.testing.assert_array_equal(fixed.positions, fixed_array(4))
    again = solve(problem, make_planner("joint", positions="random"), previous=random, seed=1)
    np.testing.assert_array_equal(again.positions, random.positions)


def test_the_example_scheme_states_the_right_slopes():
    error, amplitudes = (
        SchemeError(movable(Backoff(0.5)), np.arange(12)).error,
        np.linspace(0.1, 1, 12),
    )
    numerical = approx_fprime(amplitudes, lambda values: error(values)[0], 1e-8)
    np.testing.assert_allclose(error(amplitudes)[1], numerical, atol=1e-6)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("noise", [0, 1e4])
def test_every_scheme_gets_a_plan_also_without_noise_and_with_an_unheard_user(name, noise):
    problem = movable(BUILT_IN[name](), users=5, noise=noise)
    problem = replace(problem, channel=problem.channel.scaled(np.array([1, 1, 0, 1, 1])))
    plan = solve(problem, QUICK)
    assert 2 not in plan.selected
    assert (plan.error is not None) == (name in ("coherent", "mmse", "balanced"))


@pytest.mark.slow
def test_for_inversion_it_is_pdd_and_for_coherent_it_is_coherent():
    for scheme, other in (("inversion", "pdd"), ("coherent", "coherent")):
        problem = movable(BUILT_IN[scheme]())
        ours, theirs = solve(problem, "joint"), solve(problem, other)
        np.testing.assert_array_equal(ours.positions, theirs.positions)


def test_users_left_out_count_as_silent():
    problem = movable(MinimumError(), noise=1e-12)
    plan = problem.plan(np.ones(4), fixed_array(4), selected=[0, 1])
    assert plan.error == pytest.approx(np.square(problem.shares[2:]).sum(), rel=1e-6)


def test_a_wrong_answer_from_a_scheme_is_named():
    class Careless(MinimumError):
        def expected_error(self, ceilings, uplink):
            return 1.0

    with pytest.raises(ValueError, match=r"Careless\.expected_error must return"):
        solve(movable(Careless()), QUICK)
