"""Tuning chooses without the test set, and a target counts the runs that miss it."""

import numpy as np
import pandas as pd
import pytest

import fluidair
from client.holdings import load_holding, load_validation_set
from server.preflight import client_settings
from tests import support
from tests.fluidair.study.support import GRID, RATE, TINY, points, study, timeless
from tests.support import small

pytestmark = pytest.mark.usefixtures("in_this_process")
PLANS = {"plan_only": True, "planners": ["select_all"]}


@pytest.mark.slow
@pytest.mark.parametrize("lying", [False, True])
def test_the_choice_ignores_the_test_set_and_the_runs_are_those_of_that_value(tmp_path, lying):
    tuned = study(tmp_path / "a", {"data.lying": lying}, tune=GRID)
    assert tuned.tuned.to_dict("records") == [{"method": "mrt", RATE: 1.0, "at_edge": False}]
    plain = study(tmp_path / "b", {"data.lying": lying, RATE: 1.0})
    pd.testing.assert_frame_equal(timeless(tuned.results), timeless(plain.results))
    assert tuned.table[RATE].tolist() == ["1"]
    trials = fluidair.load(tmp_path / "a" / "tuning").results
    assert set(trials["seed"]).isdisjoint(tuned.results["seed"])
    assert set(trials["status"]) == {"completed", "diverged"}


@pytest.mark.parametrize("split", ["iid", lambda labels, users, rng: [range(100)] * users])
def test_nobody_trains_on_validation_data(split):
    changes = TINY | {"evaluation.validation": 0.2, "data.split": split}
    settings = client_settings(small(changes))
    held = {*load_validation_set(settings).inputs[:, 0]}
    trained = {x for user in range(3) for x in load_holding(settings, user, None).inputs[:, 0]}
    assert held.isdisjoint(trained)
    assert held < {*points(True, None)[0][:, 0]}
    assert (len(held), len(trained)) == (30, 120) or len(held) + len(trained) == 100


@pytest.mark.slow
def test_an_edge_is_warned_of_and_a_wider_grid_does_only_what_is_missing(tmp_path, in_this_process):
    with pytest.warns(UserWarning, match=rf"edge of its grid.*{RATE} = 1 for mrt"):
        narrow = study(tmp_path, tune={RATE: [1e-4, 1.0]})
    in_this_process.clear()
    assert not study(tmp_path, tune=GRID).tuned["at_edge"].any()
    assert narrow.tuned["at_edge"].all()
    assert [path.parent.name for path in in_this_process] == [in_this_process[0].parent.name] * 2
    assert "tuning" in in_this_process[0].parts


@pytest.mark.slow
def test_each_method_has_its_own_grid_at_each_setting(tmp_path):
    methods = {
        "common": {},
        "own": {"tune": {RATE: [1e-4, 2.0, 1e12]}},
        "set": {RATE: 0.01},
        "off": {"compare.tune": {}},
    }
    changes = {"planner": "mrt", "compare.tune_draws": 1}
    found = study(
        tmp_path,
        changes,
        planners=None,
        draws=1,
        methods=methods,
        tune=GRID,
        vary={"users": [2, 3]},
    )
    assert found.tuned[["method", "users", RATE]].to_numpy().tolist() == [
        [name, users, rate] for users in (2, 3) for name, rate in (("common", 1), ("own", 2))
    ]
    assert [found.runs[name, "3", 0].settings[RATE] for name in methods] == [1, 2, 0.01, 0.2]


@pytest.mark.slow
def test_plans_alone_are_tuned_by_their_error_and_not_for_training(tmp_path):
    grid = {RATE: [1, 2], "channel.power_dbm": [-10, 10, 0]}
    with pytest.warns(UserWarning, match="edge"):
        found = study(tmp_path, {"channel.noise_dbm": -40}, tune=grid, plan_only=True)
    assert found.tuned.to_dict("records") == [
        {"method": "mrt", "channel.power_dbm": 10, "at_edge": True}
    ]


@pytest.mark.slow
def test_tuning_takes_the_last_draws_of_a_channel_file(tmp_path):
    np.save(
        path := tmp_path / "h.npy", np.random.default_rng(0).normal(size=(3, 2, 5, 2)) @ [1, 1j]
    )
    changes = {"channel.file": path, "channel.axes": "users,antennas,draws"}
    with pytest.raises(fluidair.BadInput, match="tuning needs its last 2"):
        study(tmp_path / "a", changes, tune=GRID, draws=4)
    study(tmp_path / "a", changes, tune=GRID, draws=3)
    assert set(fluidair.load(tmp_path / "a" / "tuning").results["seed"]) == {3, 4}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tune": {"training.learning_rat": [1]}}, "nearest valid one is training.learning_rate"),
        ({"tune": {RATE: []}}, "at least 1"),
        ({"tune": {RATE: [1, -1]}}, "greater than 0"),
        ({"tune": {"seed": [1, 2]}}, "cannot be tuned"),
        ({"tune": {"planner.effort": [1, 2]}}, "none of the planners"),
        ({"tune": GRID, "vary": GRID}, "is varied"),
        ({"planners": None, "methods": {"a": {RATE: 1, "tune": GRID}}}, "both sets and tunes"),
        ({"planners": None, "methods": {"a": {"tune": [1]}}}, "values by key"),
        ({"target": 80}, "such as 0.8"),
    ],
)
def test_a_wrong_grid_or_target_is_refused_before_any_work(tmp_path, options, words):
    with pytest.raises(fluidair.BadInput, match=words):
        study(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["truncated", "sign"])
def test_plans_alone_are_not_tuned_to_silence(tmp_path, scheme):
    changes = {"users": 20, "rounds": 1, "transmission": scheme, "channel.noise_dbm": -20}
    grid = {"transmission.threshold_db": [-130, -100, -90, -40]}
    with pytest.warns(UserWarning, match="edge"):
        least = study(
            tmp_path / "a", changes | {"compare.tune_by": "error_true"}, **PLANS, tune=grid
        )
    assert least.summary["gain_true"][0] == 0
    found = study(tmp_path / "b", changes, **PLANS, tune=grid)
    trials = fluidair.load(tmp_path / "b/tuning").results.groupby("tuned").mean(numeric_only=True)
    best = (trials["error_true"] / trials["gain_true"] ** 2).idxmin()
    assert best == f"transmission.threshold_db={found.table['transmission.threshold_db'][0]}"
    assert found.summary["gain_true"][0] > 0


def spread(outputs, targets):
    return float(outputs.std())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Tuning chose")
@pytest.mark.parametrize(
    ("tune_by", "chosen"),
    [("highest spread", 30), ("lowest spread", 1e-4), ("train_loss", 30), ("rounds_to_target", 1)],
)
def test_tune_by_names_the_column_and_a_candidate_that_overflows_is_passed_over(
    tmp_path, tune_by, chosen
):
    changes = {"evaluation.metrics": f"{__name__}:spread", "compare.tune_by": tune_by}
    grid = {RATE: [1e38, 1e-4, 1, 30] if chosen != 1 else [1e38, 1e-4, 1]}
    assert study(tmp_path, changes, tune=grid, target=0.8, draws=1).tuned[RATE][0] == chosen


@pytest.mark.parametrize(
    ("tune_by", "options", "words"),
    [
        ("test_los", {}, "nearest is test_loss"),
        ("spread", {}, "highest spread"),
        ("test_loss", {"plan_only": True}, "--plan-only does not measure"),
        ("test_loss_difference", {}, "name test_loss itself"),
        ("error", {}, "which the runs of mrt lack"),
    ],
)
def test_a_column_that_cannot_rank_the_candidates_is_refused(tmp_path, tune_by, options, words):
    changes = {"evaluation.metrics": f"{__name__}:spread", "compare.tune_by": tune_by}
    with pytest.raises(fluidair.BadInput, match=words):
        study(tmp_path, changes, tune={"users": [2, 3]}, **options)


@pytest.mark.slow
def test_a_comparison_gives_the_cost_of_its_target(tmp_path):
    methods = {"good": {RATE: 1.0}, "slow": {RATE: 1e-9}, "lost": {RATE: 1e12}}
    found = study(tmp_path, {"planner": "mrt"}, planners=None, draws=3, methods=methods, target=0.9)
    rows = found.results.query("method == 'good' and test_accuracy >= 0.9")
    rounds = rows.groupby("seed")["round"].min().median()
    summary = found.summary.set_index("method")
    assert summary["rounds_to_target"].tolist() == [rounds, np.inf, np.inf]
    assert summary["channel_uses_to_target"]["good"] == 6 * rounds
    assert found.table["reach the target"].tolist()[::2] == ["3 of 3", "0 of 3"]


@pytest.mark.slow
def test_a_regression_is_tuned_by_its_loss_and_has_no_target(tmp_path):
    changes = {"data.name": "least_squares"}
    found = study(tmp_path, changes, tune={RATE: [1e-4, 0.1, 1e12]}, target=0.5)
    assert found.tuned[RATE].tolist() == [0.1]
    assert "reached" not in found.summary
    assert any("compare.target has no effect" in note for note in found.notes)


@pytest.mark.processes
def test_the_command_tunes_in_worker_processes_and_a_failed_trial_ends_it(tmp_path):
    flags = "compare", "--planners=mrt", "--draws=1", "--set=compare.tune_draws=1", "--plan-only"
    flags += ("--no-report",)
    shown = support.fluidair(*flags, "--tune=array.antennas=2,8,4", "--out", tmp_path / "a").stdout
    assert "edge of its grid, so a better one may lie beyond: array.antennas = 8 for mrt" in shown
    (tmp_path / "mine.py").write_text("class Broken:\n    plan = print\n")
    flags += "--planners=mine:Broken", "--tune=users=2,3", "--out=b"
    assert "has not begun" in support.fluidair(*flags, cwd=tmp_path, status=1).stderr
