"""Comparisons over Monte Carlo trials."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluidair
from channel_sim import MatrixChannel
from fluidair.study.design import design_study
from tests import support
from tests.fluidair.study.support import timeless

SMALL = {"users": 4, "array.antennas": 2, "channel.model": "rayleigh", "channel.noise_dbm": -95}
NOISE = "channel.noise_dbm"
pytestmark = pytest.mark.usefixtures("in_this_process")


def study(out, changes=None, planners=("mrt", "eigen"), trials=500, **options):
    options = {"report": False, "progress": False} | options
    planners = None if "methods" in options else planners
    return fluidair.compare(
        None, SMALL | (changes or {}), planners, out=out, trials=trials, **options
    )


@pytest.fixture
def small_folders(monkeypatch):
    monkeypatch.setattr("fluidair.study.runs.trials_per_folder", lambda experiment, trials: 200)


def test_the_summary_is_that_of_the_trials(tmp_path, small_folders):
    result = study(tmp_path, vary={NOISE: [-95, -85]})
    assert list(result.table.columns[:4]) == [NOISE, "planner", "trials", "MSE"]
    table = result.results.pivot(index="trial", columns=["method", NOISE])
    assert list(table.index) == list(range(500))
    for row in result.summary.to_dict("records"):
        ours, theirs = (
            table.xs((m, row[NOISE]), axis=1, level=(1, 2)) for m in (row["method"], "mrt")
        )
        errors, objectives = (ours[name].astype(float) for name in ("error_true", "objective"))
        assert row["draws"] == 500 and row["error_true_median"] == pytest.approx(errors.median())
        assert row["objective"] == pytest.approx(stats.gmean(objectives))
        ratios = objectives / theirs["objective"].astype(float)
        assert row["objective_ratio"] == pytest.approx(stats.gmean(ratios))
        differences = errors - theirs["error_true"].astype(float)
        for name, values in (("error_true", errors), ("error_true_difference", differences)):
            half = stats.t.ppf(0.975, 499) * values.sem()
            assert [row[f"{name}_low"], row[f"{name}_high"]] == pytest.approx(
                [values.mean() - half, values.mean() + half]
            )
    # Both points see the same channels, so ten times the noise is ten times each trial's MSE.
    errors = table["error_true"]["eigen"].astype(float)
    np.testing.assert_allclose(errors[-85], 10 * errors[-95])
    stored = pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(stored, fluidair.load(tmp_path).summary, check_dtype=False)


def test_the_figures_have_decibels_and_the_closed_form_within_binomial_intervals(tmp_path):
    unit = {
        "users": 1,
        "array.antennas": 1,
        "channel.path_loss_db": 0,
        "channel.path_loss_exponent": 0,
    }
    result = study(tmp_path, unit, ["eigen", "ideal"], 20_000, vary={NOISE: [0, -10]}, report=True)
    outage = pd.read_csv(tmp_path / "figures/outage.csv")
    right = -np.expm1(-0.5 / outage["error_true"])
    assert right.between(outage["low"], outage["high"]).mean() > 0.8
    assert np.abs(outage["outage"] - right).max() < 0.012
    for row in outage.iloc[[0, -20, -1]].itertuples():
        exact = stats.binomtest(round(row.outage * 20_000), 20_000).proportion_ci()
        assert (row.low, row.high) == pytest.approx(exact)
    assert (axes := result.plot("outage")).get_yscale() == "log" and len(axes.collections) == 1
    assert not result.plot("outage", intervals=False).collections

    axes = result.plot(f"error_true_by_{NOISE}")
    means = result.summary.query("method == 'eigen'").sort_values(NOISE)["error_true"]
    assert axes.get_ylabel() == "MSE (dB)"
    np.testing.assert_allclose(axes.lines[0].get_ydata().astype(float), 10 * np.log10(means))
    assert any("One deep fade" in note for note in result.notes)
    assert "20,000 Monte Carlo trials" in result.report.read_text()
    assert all(result.figures.chart(name).title for name in result.figures)


def test_shards_and_extensions_give_the_same_trials(tmp_path, small_folders, in_this_process):
    whole = study(tmp_path / "whole")
    for number in range(3):
        part = study(tmp_path / f"shard{number}", shard=f"{number}/3")
        assert 0 < part.summary["draws"].sum() < 1000
    merged = fluidair.merge(tmp_path.glob("shard*"), tmp_path / "merged", report=False)
    assert merged.summary.equals(whole.summary) and merged.results.equals(whole.results)

    study(tmp_path / "longer", planners=["mrt"], trials=130)
    in_this_process.clear()
    longer = study(tmp_path / "longer")
    assert [path.name for path in in_this_process if path.parent.name == "mrt"] == [
        "trials-130-329",
        "trials-330-499",
    ]
    pd.testing.assert_frame_equal(longer.results, whole.results, rtol=1e-12)
    assert not study(tmp_path / "other", {"seed": 1}).results.equals(whole.results)


def test_an_unfinished_study_pairs_only_the_trials_that_both_methods_have(tmp_path, small_folders):
    errors = study(tmp_path).results.pivot(index="trial", columns="method")["error_true"]
    for path in ("mrt/trials-0-199", "eigen/trials-400-499"):
        (tmp_path / "runs" / path / "summary.json").unlink()
    result = fluidair.load(tmp_path)
    assert result.summary[["draws", "incomplete"]].to_numpy().tolist() == [[300, 200], [400, 100]]
    expected = (errors["eigen"] - errors["mrt"])[200:400].mean()
    assert result.summary["error_true_difference"][1] == pytest.approx(expected)
    assert "leave out 300 of 1000 trials" in result.notes[0]


class Seeded:
    def __init__(self, users, antennas, seed):
        rng = np.random.RandomState(seed)
        self.channel = MatrixChannel(1e-5 * rng.randn(users, antennas, 2) @ [1, 1j])

    def at_round(self, round_number):
        return self.channel


class Same(Seeded):
    def __init__(self, users, antennas):
        super().__init__(users, antennas, 0)


class Random:
    def plan(self, problem, rng, previous):
        return problem.plan(rng.normal(size=problem.antennas))


@pytest.mark.parametrize(("model", "distinct"), [(Seeded, 30), (Same, 1)])
def test_a_users_channel_gets_a_seed_for_each_trial(tmp_path, model, distinct):
    methods = {"a": {"planner.name": "eigen"}, "b": {"planner.name": "eigen"}}
    methods["own"] = {"planner.name": f"{__name__}:Random"}
    changes = {"channel.model": f"{__name__}:{model.__name__}"}
    result = study(tmp_path, changes, trials=30, methods=methods)
    errors = result.results.pivot(index="trial", columns="method")["error_true"]
    assert errors["a"].equals(errors["b"]) and errors["a"].nunique() == distinct
    assert errors["own"].nunique() == 30 and (result.summary["plan_seconds"] > 0).all()
    assert any("the same channel" in note for note in result.notes) == (distinct == 1)


def test_the_trials_take_a_files_draws_in_turn(tmp_path):
    channels = 1e-5 * np.random.default_rng(0).normal(size=(40, 4, 2, 2)) @ [1, 1j]
    np.save(file := tmp_path / "h.npy", channels)
    changes = {"channel.file": file, "channel.axes": "draws,users,antennas", "seed": 2}
    trials = study(tmp_path / "trials", changes, ["mrt"], 38).results
    draws = study(tmp_path / "draws", changes, ["mrt"], None, draws=3, plan_only=True).results
    np.testing.assert_allclose(trials["error_true"][:3], draws["error_true"])
    assert trials["error_true"].nunique() == 38
    with pytest.raises(fluidair.BadInput, match="holds 40 draws"):
        study(tmp_path / "more", changes, ["mrt"], 39)


@pytest.mark.filterwarnings("ignore:Tuning chose a value at the edge")
def test_tuning_has_trials_of_its_own(tmp_path):
    changes = {"transmission": "truncated", "compare.tune_by": "error_true_median"}
    result = study(tmp_path, changes, ["eigen"], tune={"transmission.threshold_db": [-200, -100]})
    tried = fluidair.load(tmp_path / "tuning").summary
    best = tried.loc[tried["error_true_median"].idxmin()]
    assert best["tuned"].endswith(str(result.tuned["transmission.threshold_db"][0]))
    assert best["draws"] == 500 and best["error_true"] != result.summary["error_true"][0]


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"trials": 0}, "greater than or equal to 1"),
        ({}, {"trials": 20_000_001}, "less than or equal to 20000000"),
        ({}, {"trials": 2e7, "vary": {NOISE: range(26)}}, "1,040,000,000 trials; the limit"),
        ({}, {"draws": 3}, "either trials or draws"),
        ({"channel.energy_budget": 1}, {}, "--trials cannot account for channel.energy_budget"),
        ({"transmission": "private", "transmission.epsilon": 1}, {}, "the target epsilon"),
        ({"channel.subcarriers": 2}, {}, "mrt plans for one subcarrier"),
    ],
)
def test_what_trials_cannot_do_is_refused_before_any_work(tmp_path, changes, options, words):
    with pytest.raises(fluidair.BadInput, match=words):
        study(tmp_path / "out", changes, **options)
    assert not (tmp_path / "out").exists()


def test_a_folder_holds_trials_or_draws_and_a_damaged_file_is_named(tmp_path):
    assert "one round" in " ".join(study(tmp_path, {"channel.correlation": 0.9}).notes)
    with pytest.raises(fluidair.BadInput, match="holds a comparison with --trials"):
        study(tmp_path, trials=None, plan_only=True)
    (tmp_path / "runs/mrt/trials-0-499/trials.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(fluidair.BadInput, match=r"cannot read .*trials\.npz"):
        study(tmp_path, {"channel.correlation": 0.9})


@pytest.mark.parametrize("preset", ["mse", "outage"])
def test_draws_and_plan_only_take_the_place_of_a_configs_trials(preset, tmp_path):
    (own := tmp_path / "own.yaml").write_text(f"extends: {preset}\ncompare: {{draws: 2}}")
    assert design_study(preset, {}).trials >= 200 and design_study(preset, {}).plan_only
    assert design_study(preset, {}, plan_only=True).trials is None
    for training in (design_study(preset, {"compare.draws": 2}), design_study(own, {})):
        assert training.trials is None and not training.plan_only


@pytest.mark.processes
def test_workers_go_on_after_ctrl_c_with_the_same_results_and_without_torch(tmp_path):
    arguments = ["compare", *support.sets(SMALL), "--planners", "mrt,fpa", "--trials", "1.6e2"]
    arguments += ["--set", "planner.effort=1", "--no-report", "--out", str(tmp_path / "out")]
    with subprocess.Popen(
        [support.FLUIDAIR, *arguments, "--jobs", "2"],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stdout if line.startswith("trial "))
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    manifest = json.loads((tmp_path / "out/comparison.json").read_text())
    done = sum(run["draws"] for run in manifest["runs"] if run["status"] == "completed")

    program = "import atexit, sys; from fluidair.cli import main; "
    program += "atexit.register(lambda: print('torch' in sys.modules)); main()"
    again = subprocess.check_output(
        [sys.executable, "-c", program, *arguments, "--jobs", "1"], text=True
    )
    assert (
        f"320 trials, {done} already done" in again and again.endswith("False\n") and 0 < done < 320
    )
    whole = study(tmp_path / "whole", {"planner.effort": 1}, ["mrt", "fpa"], 160)
    assert timeless(fluidair.load(tmp_path / "out").results).equals(timeless(whole.results))
