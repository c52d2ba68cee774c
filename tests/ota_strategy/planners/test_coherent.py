from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.geometry.penalty import squared_violation
from channel_sim.schemes.air import Uplink
from channel_sim.streams import complex_normal
from ota_strategy import Problem, make_planner, solve

QUICK = make_planner("coherent", starts=2, sweeps=2)


def movable(seed=0, users=12, antennas=4, paths=2, noise_power=1.0, rule="per_axis"):
    rng = np.random.default_rng(seed)
    gains = complex_normal(rng, users, paths) * np.exp(rng.normal(size=(users, 1)))
    channel = PathChannel(gains, rng.uniform(-1, 1, (users, paths, 2)))
    region = Region((4, 4), rule=rule)
    return Problem(rng.integers(20, 60, users), channel, antennas, noise_power, 1.0, region)


def errors(problem, beamformers, positions):
    """The expected error of each beamformer for v = 1 and delta = 1, with tau from a grid."""
    ceilings = np.abs(np.atleast_2d(beamformers).conj() @ problem.channel.at(positions).T)
    weights = np.minimum(np.geomspace(0.1, 1e3, 200)[:, None, None] * problem.shares, ceilings)
    totals = weights.sum(axis=2)
    bias = ((weights / totals[..., None] - problem.shares) ** 2).sum(axis=2)
    return (problem.noise_power / (2 * totals**2) + bias).min(axis=0)


def error(problem, plan):
    return errors(problem, plan.beamformer, plan.positions).item()


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_the_penalty_is_zero_on_feasible_layouts_and_has_the_right_gradient(rule):
    region, rng = Region((1.6, 1.6), rule=rule), np.random.default_rng(0)
    anchor = region.random_layout(4, rng)
    region = region.around(anchor, 0.4)
    assert squared_violation(region, anchor)[0] == pytest.approx(0)
    layout = rng.uniform(-0.3, 0.6, (4, 2))
    numerical = approx_fprime(
        layout.ravel(), lambda x: squared_violation(region, x.reshape(4, 2))[0]
    )
    np.testing.assert_allclose(squared_violation(region, layout)[1].ravel(), numerical, atol=1e-5)


@pytest.mark.parametrize("noise_power", [0.01, 1, 100])
def test_no_beamformer_of_a_dense_search_is_better(noise_power):
    rng = np.random.default_rng(2)
    channel = MatrixChannel(complex_normal(rng, 5, 2))
    problem = Problem(rng.integers(20, 60, 5), channel, 2, noise_power, 1.0)
    tried = complex_normal(rng, 3000, 2)
    dense = errors(problem, tried / np.linalg.norm(tried, axis=1, keepdims=True), None)
    assert error(problem, solve(problem, "coherent")) <= 1.01 * dense.min()


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
def test_two_users_both_get_the_full_array_gain(rule):
    # Antennas on a line across d_1 - d_2 see both users in the same phase.
    directions = np.array([[[0.9, -0.3]], [[0.2, 0.5]]])
    channel = PathChannel(np.array([[1j], [2]]), directions)
    problem = Problem(np.ones(2), channel, 4, 1e4, 1.0, Region((4, 4), rule=rule))
    plan = solve(problem, QUICK)
    amplitudes = np.abs(channel.at(plan.positions) @ plan.beamformer.conj())
    np.testing.assert_allclose(amplitudes, [2, 4], rtol=1e-3)


def test_the_stated_error_is_what_its_transceiver_achieves():
    problem, rng = movable(), np.random.default_rng(3)
    plan = solve(problem, QUICK)
    gains = problem.channel.at(plan.positions) @ plan.beamformer.conj()
    signals = rng.normal(size=(problem.users, 100_000))
    uplink = Uplink(gains, gains, problem.samples, problem.noise_power, problem.max_power)
    aggregate = QUICK.transceiver.transmit(list(signals), uplink, rng).aggregate
    measured = np.mean((aggregate - problem.shares @ signals) ** 2)
    assert measured == pytest.approx(float(plan.stop_reason.split()[-2]), rel=0.03)


def test_a_warm_start_is_shorter_and_no_worse():
    problem = movable(noise_power=1e3)
    cold = solve(problem, QUICK)
    warm = solve(problem, QUICK, previous=cold, seed=1)
    assert warm.steps < cold.steps
    assert error(problem, warm) <= error(problem, cold) * (1 + 1e-6)


@pytest.mark.parametrize("rule", ["per_axis", "euclidean"])
@pytest.mark.parametrize("limit", [0, 0.1, 1])
def test_antennas_gain_from_the_travel_that_they_are_allowed(rule, limit):
    previous, problem = solve(movable(1, rule=rule), QUICK), movable(2, noise_power=1e3, rule=rule)
    limited = replace(problem, region=problem.region.around(previous.positions, limit))
    plan = solve(limited, QUICK, previous=previous)
    held = problem.held_at(previous.positions)
    standing = error(held, solve(held, QUICK, previous=previous))
    assert np.linalg.norm(plan.positions - previous.positions, axis=1).max() <= limit + 1e-9
    assert error(problem, plan) <= standing * (0.97 if limit else 1.001)
