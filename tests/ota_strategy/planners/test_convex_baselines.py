"""adsbf, gsds and dc, against a dense search over the beamformers of two antennas."""

from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from channel_sim.channels import MatrixChannel, PathChannel
from channel_sim.geometry import Region
from channel_sim.streams import complex_normal
from ota_strategy import Problem, make_planner, solve
from ota_strategy.planners.baselines.convex.gsds import greedy_order
from ota_strategy.planners.baselines.convex.max_min import (
    MaxMinOptions,
    SolverError,
    relaxed,
    weakest_gain,
)

TILT, TURN = np.meshgrid(np.linspace(0, np.pi / 2, 200), np.linspace(0, 2 * np.pi, 400))
EVERY_BEAMFORMER = np.column_stack(
    [np.cos(TILT).ravel(), (np.sin(TILT) * np.exp(1j * TURN)).ravel()]
)


def channels_of(seed, users=10, antennas=2):
    rng = np.random.default_rng(seed)
    return 2e-5 * complex_normal(rng, users, antennas) * np.exp(rng.normal(0, 0.5, (users, 1)))


def problem_of(channels, noise_power=1e-13):
    users, antennas = channels.shape
    return Problem(np.full(users, 50), MatrixChannel(channels), antennas, noise_power, 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_max_min_lies_between_the_dense_search_and_the_relaxation(seed):
    channels = channels_of(seed)
    relaxation = relaxed(channels)
    found = MaxMinOptions().max_min_beamformer(channels, relaxation, np.random.default_rng(0))
    dense = (np.abs(EVERY_BEAMFORMER.conj() @ channels.T) ** 2).min(axis=1).max()
    assert np.linalg.norm(found) == pytest.approx(1)
    assert 0.99 * dense <= weakest_gain(channels, found) <= relaxation.gain_limit * (1 + 1e-9)


def test_orthogonal_users_share_the_beam_in_closed_form():
    strengths = np.array([1, 30, 1e3])
    channels = np.eye(3, 5) * strengths[:, None] + 0j
    found = MaxMinOptions().max_min_beamformer(
        channels, relaxed(channels), np.random.default_rng(0)
    )
    assert weakest_gain(channels, found) == pytest.approx(1 / np.sum(strengths**-2.0), rel=1e-3)


def test_greedy_order_follows_projections_by_least_squares():
    channels = channels_of(0, users=9, antennas=4)
    order = [int(np.linalg.norm(channels, axis=1).argmax())]
    while len(order) < 9:
        chosen = channels[order].T
        projections = np.linalg.norm(chosen @ np.linalg.lstsq(chosen, channels.T)[0], axis=0)
        projections[order] = -1
        order.append(int(projections.argmax()))
    assert greedy_order(channels).tolist() == order


@pytest.mark.parametrize("noise_power", [1e-14, 1e-12, 1e-9])
def test_gsds_loses_nothing_by_the_sizes_that_it_skips(noise_power):
    channels = channels_of(5)
    gains = np.abs(EVERY_BEAMFORMER.conj() @ channels[greedy_order(channels)].T) ** 2
    weakest, sizes = np.minimum.accumulate(gains, axis=1).max(axis=0), np.arange(1, 11)
    every_size = 4 * (1 - sizes / 10) ** 2 + noise_power / (1e-3 * sizes**2 * weakest)
    plan = solve(problem_of(channels, noise_power), "gsds")
    assert plan.objective <= 1.01 * every_size.min()
    assert plan.steps < 10


def test_adsbf_descends_to_a_beamformer_that_is_best_for_its_selection():
    channels = channels_of(2, users=15)
    plan = solve(problem_of(channels, 1e-10), "adsbf")
    chosen = channels[plan.selected]
    assert plan.steps > 1 and (np.diff(plan.objective_trace) <= 0).all()
    assert (
        weakest_gain(chosen, plan.beamformer) >= 0.99 * weakest_gain(chosen, EVERY_BEAMFORMER).max()
    )


@pytest.mark.parametrize("seed", range(4))
def test_dc_meets_its_threshold_for_about_as_many_users_as_can(seed):
    channels = channels_of(seed, users=25)
    plan = solve(problem_of(channels), "dc")
    assert (np.abs(channels[plan.selected] @ plan.beamformer.conj()) ** 2 >= 10**-9.4).all()
    most = (np.abs(EVERY_BEAMFORMER.conj() @ channels.T) ** 2 >= 10**-9.4).sum(axis=1).max()
    assert len(plan.selected) >= most - 1


def test_dc_says_so_when_nobody_can_meet_the_threshold():
    channels = channels_of(0)
    plan = solve(problem_of(channels), make_planner("dc", threshold_db=-20))
    assert plan.selected.tolist() == [np.linalg.norm(channels, axis=1).argmax()]
    assert "nobody can meet -20 dB" in plan.stop_reason


def test_dc_keeps_its_layout():
    directions = np.random.default_rng(0).uniform(-1, 1, (10, 2, 2))
    channel = PathChannel(channels_of(0), directions)
    problem = replace(problem_of(channels_of(0)), channel=channel, region=Region())
    first = solve(problem, "dc")
    assert not np.array_equal(solve(problem, "dc", seed=1).positions, first.positions)
    assert np.array_equal(solve(problem, "dc", seed=1, previous=first).positions, first.positions)


@pytest.mark.parametrize("name", ["adsbf", "gsds", "dc"])
def test_a_failed_solver_is_reported(name, monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(SolverError, match="both failed"):
        solve(problem_of(channels_of(0)), name)
