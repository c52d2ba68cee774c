"""The draws of an uncertain channel, against closed forms and plain Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest

from channel_sim import MatrixChannel, PathChannel, Rows, Uncertainty
from channel_sim.channels import channels_at, of_users
from channel_sim.propagation import estimate
from channel_sim.propagation.angles import directions
from channel_sim.streams import complex_normal
from ota_strategy import Problem, load_plan, load_problem, save_plan, save_problem
from tests.hardware_kinds import random_setting
from tests.rows import CASES, errors_for, problem_for, problem_of, radio_for, uplinks_of


def test_the_mean_of_a_path_falls_as_its_closed_form_says():
    rng, deviation = np.random.default_rng(0), np.radians(1)
    theta, phi = rng.uniform(0, np.pi, (30, 1)), rng.uniform(-1.5, 1.5, (30, 1))
    channel, layout = (
        PathChannel(np.ones((30, 1), complex), directions(theta, phi)),
        rng.uniform(0, 12, (8, 2)),
    )
    variances = deviation**2 * np.hstack([np.sin(theta), np.cos(phi)]) ** 2
    factors = np.exp(-2 * np.pi**2 * variances @ layout.T**2)
    (mean,) = Rows([channel], Uncertainty(0.3, 1)).means(layout)
    assert factors.min() < 0.5
    np.testing.assert_allclose(mean, factors * channel.at(layout), atol=0.05)
    (mean,) = Rows([channel], Uncertainty(0, 1)).means(layout)
    np.testing.assert_allclose(mean, factors * channel.at(layout), atol=0.025)


def test_wrong_gains_leave_the_mean_and_spread_as_the_closed_form_says():
    rng = np.random.default_rng(1)
    gains = complex_normal(rng, 200, 4)
    means, spreads = Rows([MatrixChannel(gains)], Uncertainty(0.2)).arrivals(np.ones((1, 4)), None)
    np.testing.assert_allclose(means[0], gains.sum(axis=1))
    expected = 0.2**2 / 2 * (np.abs(gains) ** 2).sum(axis=1) / np.abs(means[0]) ** 2
    assert np.mean(spreads[0] / expected) == pytest.approx(1, abs=0.1)
    assert np.std(spreads[0] / expected) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_draws_agree_with_random_ones_on_every_hardware(case):
    problem, rng = problem_for(case, errors_for(case)), np.random.default_rng(2)
    setting, sizes = random_setting(problem, rng), vars(problem.uncertainty).values()
    *sizes, model = sizes
    drawn = [estimate(problem.channel, *sizes, rng, model) for _ in range(1500)]
    random = np.array([channels_at(each, *setting) for each in drawn])
    (ours,) = problem.rows(robust=True).at(*setting)
    typical = np.sqrt(np.mean(np.abs(random) ** 2, axis=(0, 2)))[:, None]
    assert (np.abs(ours.mean(axis=0) - random.mean(axis=0)) < 0.06 * typical).all()
    assert np.mean(ours.var(axis=0) / random.var(axis=0)) == pytest.approx(1, abs=0.1)


def test_a_users_draws_do_not_depend_on_who_else_is_there():
    class Near(PathChannel):
        def at(self, positions):
            return 2 * super().at(positions)

    paths = problem_for("movable").channel
    channel, layout, errors = Near(paths.gains, paths.directions), np.eye(2), Uncertainty(0.1, 2)
    whole = Rows([channel], errors).at(layout)
    part = Rows([of_users(channel, np.array([4, 1]))], errors).at(layout)
    np.testing.assert_allclose(part, whole[:, :, [4, 1]])
    assert whole.std(axis=1).all()


def test_under_a_robust_plan_a_user_arrives_with_its_weight_on_average():
    ratios = {False: [], True: []}
    layout = np.array([[3.0, 4.0]])
    for seed in range(8):
        changes = {"users": 200, "seed": seed, "array.antennas": 1, "array.region": 4}
        radio = radio_for(
            "movable", changes | {"channel.model": "los", "channel.angle_error_deg": 2}
        )
        problem = problem_of(radio)
        for robust, found in ratios.items():
            plan = problem.plan([1], layout, np.arange(200), robust=robust)
            (uplink,) = uplinks_of(radio, problem, plan)
            found += list((uplink.true / uplink.estimated).real)
    assert np.mean(ratios[False]) < 0.8
    assert np.mean(ratios[True]) == pytest.approx(1, abs=0.04)
    (spreads,) = problem.rows(robust=True).arrivals(plan.beamformers, layout).spreads
    assert np.var(ratios[True]) == pytest.approx(spreads.mean(), rel=0.25)


def test_a_robust_objective_is_r_on_the_mean_channel_plus_twice_the_spread():
    problem = problem_for("movable", errors_for("movable"))
    layout, beam, users = np.array([[0, 0], [1, 2.0]]), np.array([0.6, 0.8j]), [0, 2, 5]
    (draws,) = problem.rows(robust=True).at(layout)
    arrivals = (draws @ beam.conj())[:, users]
    held = replace(problem, channel=MatrixChannel(draws.mean(axis=0)), region=None)
    weights = problem.samples[users] / problem.samples[users].sum()
    spread = weights**2 @ (arrivals / arrivals.mean(axis=0)).real.var(axis=0)
    expected = held.plan(beam, selected=users).objective + 2 * spread
    assert problem.plan(beam, layout, users, robust=True).objective == pytest.approx(expected)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("case", CASES)
def test_files_keep_the_uncertainty_and_what_follows_from_it(case, suffix, tmp_path):
    changes = {"channel.distortion": 0.1, "channel.power_dbm": [0, 1, 2, 3, 4, 5]}
    problem = problem_for(case, errors_for(case) | changes | {"channel.directions": "ring"})
    positions, controls = random_setting(problem, np.random.default_rng(0))
    plan = problem.plan([1, 1j], positions, controls=controls, robust=True)
    save_problem(problem, tmp_path / f"problem{suffix}")
    save_plan(plan, path := tmp_path / f"plan{suffix.replace('npz', 'json')}")
    loaded = load_problem(tmp_path / f"problem{suffix}")
    assert loaded.uncertainty == problem.uncertainty
    assert load_plan(path).robust
    assert loaded.verified(load_plan(path)).objective == pytest.approx(plan.objective, rel=1e-9)
    assert plan.objective != problem.verified(replace(plan, robust=False)).objective


def test_errors_that_cannot_act_are_no_uncertainty():
    assert problem_for("movable").uncertainty is None
    assert problem_for("rayleigh", {"channel.angle_error_deg": 5}).uncertainty is None
    problem = Problem(
        [1], MatrixChannel(np.ones((1, 1), complex)), 1, 1, 1, uncertainty=Uncertainty()
    )
    assert not problem.plan([1], robust=True).robust


@pytest.mark.parametrize(
    ("field", "value"), [("gain_error", -1), ("angle_error_deg", 500), ("angle_model", "cone")]
)
def test_a_file_with_an_impossible_uncertainty_is_refused(field, value, tmp_path):
    fields = {"channels": np.ones((2, 3), complex), "samples": 1, "noise_power": 1, "max_power": 1}
    np.savez(tmp_path / "p.npz", **fields, **{field: value})
    with pytest.raises(ValueError, match=rf"p\.npz.*{field} must be"):
        load_problem(tmp_path / "p.npz")
