"""Robust plans: the same for exact estimates, and a lower true error for wrong ones."""

from dataclasses import replace

import numpy as np
import pytest

import fluidair
from channel_sim.schemes import ChannelInversion, true_error
from ota_strategy import make_planner, solve
from server.notes.of_settings import TRUSTING_NOTE, setting_notes
from tests.rows import BAND, CASES, errors_for, problem_for, problem_of, radio_for, uplinks_of
from tests.support import SMALL, metrics, run, small

QUICK = {"pdd": {"effort": 1}, "joint": {"starts": 2, "sweeps": 1}}
WIDE = {"users": 20, "array.antennas": 8, "array.region": 12, "array.spacing_rule": "per_axis"}
WIDE |= {"channel.model": "los", "channel.noise_dbm": -55}


def planned(problem, name="pdd", robust=True, **options):
    return solve(problem, make_planner(name, robust=robust, **QUICK.get(name, {}) | options))


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("case", CASES)
def test_on_every_hardware_a_robust_plan_is_no_worse_and_is_the_plain_one_if_exact(case, name):
    scheme = "mmse" if name == "joint" else None
    exact = problem_for(case, {}, scheme)
    plain, same = planned(exact, name, robust=False), planned(exact, name)
    assert (same.objective, same.error, same.robust) == (plain.objective, plain.error, False)
    problem = problem_for(case, errors_for(case), scheme)
    robust = planned(problem, name)
    trusting = problem.verified(replace(planned(problem, name, robust=False), robust=True))
    assert robust.robust
    assert (robust.error or robust.objective) <= 1.03 * (trusting.error or trusting.objective)


@pytest.mark.slow
def test_with_wrong_angles_the_true_error_is_that_of_the_fixed_array_and_not_that_of_pdd():
    errors = []
    for seed in range(4):
        changes = {"seed": seed, "channel.angle_error_deg": 6, "channel.noise_dbm": -85}
        radio = radio_for("movable", WIDE | changes)
        problem = problem_of(radio)
        plans = planned(problem), planned(problem, robust=False), planned(problem, "fpa", False)
        links = [uplinks_of(radio, problem, plan) for plan in plans]
        errors.append([true_error(ChannelInversion(), each) for each in links])
        assert np.array_equal(plans[0].positions, problem.fixed_layout())
    robust, trusting, fixed = np.exp(np.log(errors).mean(axis=0))
    assert robust < 1.2 * fixed
    assert robust < 0.7 * trusting


@pytest.mark.slow
def test_where_spacing_allows_it_a_compact_layout_beats_the_wide_and_the_fixed_one():
    changes = WIDE | {"array.spacing_rule": "euclidean", "channel.angle_error_deg": 2}
    problem = problem_for("movable", changes)
    robust, wide = planned(problem, effort=2), planned(problem, robust=False, effort=2)
    assert robust.positions.max() < wide.positions.max() / 2
    assert robust.objective < 0.9 * planned(problem, "fpa").objective
    assert robust.objective < 0.9 * problem.verified(replace(wide, robust=True)).objective


@pytest.mark.parametrize(
    "array",
    [
        {"array.spacing": 1.5, "array.region": 6},
        {"array.spacing": 0.1, "array.region": 0.4, "channel.angle_error_deg": 1},
    ],
)
def test_a_robust_plan_does_not_take_a_fixed_array_that_is_too_dense_or_too_large(array):
    changes = {"array.antennas": 4, "channel.model": "los", "channel.angle_error_deg": 10} | array
    problem = problem_for("movable", changes)
    assert problem.region.violation(problem.fixed_layout())
    assert problem.region.violation(planned(problem).positions) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("travel", [0, 0.2])
@pytest.mark.parametrize("degrees", [0.2, 20])
def test_robust_plans_keep_a_travel_limit(name, travel, degrees):
    changes = {"channel.angle_error_deg": degrees, "channel.correlation": 0.8}
    options = {f"planner.{key}": value for key, value in QUICK[name].items()}
    scheduler = small(changes | options | {"array.max_travel": travel, "planner": name}).scheduler()
    last = None
    for round_number in (1, 2, 3):
        schedule = scheduler.schedule(round_number, np.arange(6), np.ones(6), last)
        assert schedule.travel_since(last) <= travel + 1e-9
        assert schedule.plan.robust
        last = schedule


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "case"),
    [
        *((name, "movable") for name in ("pdd", "fpa", "rfa", "select_all", "round_robin")),
        *((name, "movable") for name in ("joint", "coherent", "budgeted")),
        ("no_surface", "surface"),
        ("strongest_port", "user_ports"),
    ],
)
def test_planners_are_robust_by_default(name, case):
    problem = replace(problem_for(case, errors_for(case)), energy_budget=1.0, rounds=2)
    planner = make_planner(name, **QUICK["joint"] if name in ("joint", "coherent") else {})
    assert planner.robust
    assert solve(problem, planner).robust


@pytest.mark.parametrize(
    ("name", "case"),
    [("pdd", "movable"), ("no_surface", "surface"), ("strongest_port", "user_ports")],
)
def test_pdd_as_published_is_refused_only_where_it_is_asked_for_more_than_it_can_do(name, case):
    problem, published = problem_for(case, errors_for(case)), make_planner(name, search=False)
    assert not solve(problem, published).robust
    assert make_planner(name, **published.model_dump()).refusal(problem) is None
    with pytest.raises(ValueError, match=r"planner\.search = false .* planner\.robust"):
        planned(problem, name, search=False)
    with pytest.raises(ValueError, match=r"planner\.search = false .* one subcarrier"):
        solve(problem_for(case, BAND), published)


@pytest.mark.slow
def test_a_sweep_over_the_search_is_robust_where_it_can_be(tmp_path):
    changes = SMALL | {"channel.angle_error_deg": 2, "planner.effort": 1}
    study = fluidair.compare(
        "quickstart",
        changes,
        planners=["pdd"],
        vary={"planner.search": [True, False]},
        draws=1,
        plan_only=True,
        jobs=1,
        out=tmp_path,
    )
    assert sorted(run.plans[1].robust for run in study.runs.values()) == [False, True]


@pytest.mark.parametrize(
    ("changes", "is_due"),
    [
        ({}, False),
        ({"channel.gain_error": 0.1, "planner.robust": False}, True),
        ({"channel.gain_error": 0.1, "planner.search": False}, True),
        ({"channel.angle_error_deg": 1, "planner": "mrt"}, True),
        ({"channel.angle_error_deg": 1}, False),
        ({"channel.angle_error_deg": 1, "planner": "ideal"}, False),
        ({"channel.angle_error_deg": 1, "channel.model": "rayleigh"}, False),
    ],
)
def test_wrong_estimates_with_no_robust_planner_get_a_note(changes, is_due):
    experiment = small(changes)
    notes = [note.text for note in setting_notes(experiment.scheduler(), experiment)]
    assert (TRUSTING_NOTE in notes) == is_due


@pytest.mark.slow
def test_planning_alone_gives_the_true_error_of_training_and_draws_it(tmp_path, blank_figures):
    changes = {"planner.effort": 1, "channel.phase_error_deg": 10}
    changes |= {"channel.correlation": 0.9, "channel.distortion": 0.1, "channel.angle_error_deg": 2}
    trained = metrics(run(tmp_path / "run", changes))["error_true"][1:]
    study = fluidair.compare(
        "quickstart",
        SMALL | changes,
        planners=["pdd", "ideal"],
        vary={"channel.angle_error_deg": [2, 8]},
        draws=1,
        plan_only=True,
        jobs=1,
        out=tmp_path / "study",
    )
    assert study.runs["pdd", "2", 0].metrics["error_true"].tolist() == pytest.approx(list(trained))
    assert trained.nunique() == 4
    assert study.runs["ideal", "8", 0].metrics["error_true"].eq(0).all()
    assert (study.path / "figures/error_true_by_channel.angle_error_deg.csv").exists()
    assert "MSE" in study.table


def test_a_scheme_that_cannot_send_trial_signals_runs_without_a_true_error(tmp_path, caplog):
    class OnlyForTheModel(ChannelInversion):
        def transmit(self, signals, uplink, rng):
            return super().transmit([s.reshape(10, 785).ravel() for s in signals], uplink, rng)

    table = metrics(run(tmp_path, {"planner": "mrt", "transmission": OnlyForTheModel}))
    assert (table["mse_total"].count(), table["error_true"].count()) == (4, 0)
    assert caplog.text.count("error_true is left out: OnlyForTheModel") == 1
