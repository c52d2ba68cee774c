"""The summary says what the runs did: every cell is worked out again from results.csv."""

import csv
import math
import statistics
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fluidair
from ota_strategy.aggregation import columns
from ota_strategy.aggregation.columns import Metric
from tests.fluidair.study.support import RATE, study

pytestmark = pytest.mark.usefixtures("in_this_process")

# What the manual says of each column, written here without the records.
AT_THE_END = ("test_accuracy", "test_loss", "train_loss", "epsilon", "confident")
KEPT_IF_DIVERGED = ("test_accuracy", "epsilon")
TOTALS = ("energy", "channel_uses", "air_seconds", "joules")
OF_R = ("objective", "lower_bound")
WITH_MEDIAN = ("error", "error_true", "mse_total", "mse_predicted", "mse_measured", "plan_seconds")
WITH_DIFFERENCE = ("test_accuracy", "test_loss", "error_true", "error")

# Each method's settings, and the scheme that its design objective belongs to.
METHODS = {
    "plain": ({}, "inversion"),
    "near": ({"channel.distance_m": [10, 20]}, "inversion"),
    "ideal": ({"planner": "ideal"}, "inversion"),
    "mmse": ({"transmission": "mmse"}, "mmse"),
    "loud mmse": ({"transmission": "mmse", "channel.power_dbm": 20}, "mmse"),
    "coherent": ({"transmission": "coherent"}, "coherent"),
    "other coherent": ({"transmission": {"name": "coherent", "heterogeneity": 0.1}}, "other"),
    "cut": ({"transmission": {"name": "truncated", "threshold_db": -95}}, "truncated"),
    "sign": ({"transmission": "sign"}, "sign"),
}
TRAINED_METHODS = {
    "bold": ({"faults.max_loss": 0.9, "channel.power_dbm": -22, RATE: 2}, "inversion"),
    "wild": ({RATE: 1e30}, "inversion"),
    "poor": ({"channel.energy_budget": 0.004}, "inversion"),
    "short": ({"rounds": 2}, "inversion"),
    "private": ({"transmission": "private", "channel.symbol_rate": 1e3}, "private"),
}


def confident(outputs, targets):
    """A metric that has a value in some rounds only."""
    margin = float(outputs.std())
    return margin if margin < 0.8 else math.nan


def value_of(rows, name):
    """What stands for one run."""
    known = [float(row[name]) for row in rows if row[name]]
    if name in AT_THE_END:
        if rows[0]["status"] == "diverged":
            return known[-1] if known and name in KEPT_IF_DIVERGED else math.nan
        return float(rows[-1][name] or "nan")
    if not known:
        return math.nan
    return sum(known) if name in TOTALS else sum(known) / len(known)


def mean_cells(name, values, geometric=False):
    with np.errstate(all="ignore"):
        terms = np.log(values) if geometric else np.array(values)
        half = stats.t.ppf(0.975, len(terms) - 1) * terms.std(ddof=1) / math.sqrt(len(terms))
        ends = terms.mean() + np.array([0, -half, half]) if np.isfinite(half) else None
        ends = np.array([terms.mean(), math.nan, math.nan]) if ends is None else ends
    names = name, f"{name}_low", f"{name}_high"
    return dict(zip(names, np.exp(ends) if geometric else ends, strict=True))


def cost_to_target(rows, name, target):
    spent = 0.0
    for row in rows if rows[0]["status"] == "completed" else ():
        spent = float(row["round"]) if name == "rounds" else spent + float(row[name] or 0)
        if float(row["test_accuracy"] or 0) >= target:
            return spent
    return math.inf


def row_from_results(runs, reference, schemes, target):
    """One row of the summary. `runs` and `reference` hold each draw's rows of results.csv."""
    header = list(runs[0][0])
    statuses = [rows[0]["status"] for rows in runs]
    row = {"draws": statuses.count("completed"), "diverged": statuses.count("diverged")}
    row["incomplete"] = 0
    for name in header[header.index("round") + 1 : header.index("status")]:
        ours, theirs = (np.array([value_of(r, name) for r in each]) for each in (runs, reference))
        if name in OF_R and schemes[0] != "inversion":
            continue
        row |= mean_cells(name, ours, geometric=name in OF_R)
        if name in WITH_MEDIAN:
            row[f"{name}_median"] = np.median(ours)
        if name in WITH_DIFFERENCE and (name != "error" or schemes[0] == schemes[1]):
            row |= mean_cells(f"{name}_difference", ours - theirs)
        if name == "objective" and schemes[1] == "inversion" and theirs.all():
            row |= mean_cells("objective_ratio", ours / theirs, geometric=True)
    if target:
        row["reached"] = sum(cost_to_target(rows, "rounds", target) < math.inf for rows in runs)
        for name in ("rounds", *TOTALS):
            if name == "rounds" or any(cells[name] for rows in runs for cells in rows):
                costs = [cost_to_target(rows, name, target) for rows in runs]
                row[f"{name}_to_target"] = statistics.median(costs)
    return row


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_every_cell_of_the_summary_follows_from_the_results(tmp_path, seed):
    rng, plan_only = np.random.default_rng(seed), seed % 4 == 3
    known = METHODS if plan_only else METHODS | TRAINED_METHODS
    names = list(rng.choice(list(METHODS), 3, replace=False))
    names += [] if plan_only else list(rng.choice(list(TRAINED_METHODS), 2, replace=False))
    names = [str(name) for name in rng.permutation(names)]
    changes = {"planner": "mrt", "seed": seed, "rounds": 4, "channel.correlation": 0.5 * (seed % 2)}
    changes |= {"evaluation.test_every": 1 + seed % 3, "evaluation.train_loss_every": 2 + seed % 2}
    changes |= {"evaluation.metrics": f"{__name__}:confident"}
    target, noises = None if plan_only else 0.8125, ["-75", "-90"][: 1 + seed % 2]
    found = study(
        tmp_path,
        changes,
        methods={name: known[name][0] for name in names},
        vary={"channel.noise_dbm": map(int, noises)},
        draws=3,
        plan_only=plan_only,
        target=target,
    )

    lines = defaultdict(lambda: defaultdict(list))
    with (tmp_path / "results.csv").open() as file:
        for cells in csv.DictReader(file):
            lines[cells["channel.noise_dbm"], cells["method"]][cells["seed"]].append(cells)
    expected = pd.DataFrame(
        {"method": name, "channel.noise_dbm": int(noise)}
        | row_from_results(
            list(lines[noise, name].values()),
            list(lines[noise, names[0]].values()),
            (known[name][1], known[names[0]][1]),
            target,
        )
        for noise in noises
        for name in names
    )
    stored = pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(stored, found.summary)
    pd.testing.assert_frame_equal(
        *(table.dropna(axis=1, how="all") for table in (stored, expected)),
        check_like=True,
        check_dtype=False,
        rtol=1e-7,
        atol=1e-12,
    )


@pytest.mark.slow
def test_the_mse_is_the_mean_of_the_closed_form_and_its_bound_is_below_r(tmp_path):
    """With N antennas, one Rayleigh user's error is noise / (2 P g), and E[1 / g] = 1 / (N - 1)."""
    changes = {"users": 1, "array.antennas": 6, "channel.model": "rayleigh", "rounds": 1}
    changes |= {"channel.distance_m": [1, 1], "channel.path_loss_db": 30, "channel.noise_dbm": -30}
    row = study(tmp_path, changes, plan_only=True, draws=600).summary.iloc[0]
    assert row["error_true_low"] < 0.5 / 5 < row["error_true_high"]
    assert row["error_true_median"] == pytest.approx(0.5 / stats.gamma(6).median(), rel=0.05)
    assert row["lower_bound"] == pytest.approx(row["objective"])


@pytest.mark.slow
def test_a_method_that_diverges_now_and_then_has_no_loss_and_keeps_its_accuracy(tmp_path):
    changes = {"planner": "mrt", "channel.noise_dbm": -75, "rounds": 6}
    found = study(tmp_path, changes, methods={"bold": TRAINED_METHODS["bold"][0]}, draws=6)
    row, last = found.summary.iloc[0], found.results.groupby("seed").last()
    assert 0 < row["diverged"] < 6
    assert math.isnan(row["test_loss"])
    assert row["test_accuracy"] == pytest.approx(last["test_accuracy"].mean())


@pytest.mark.slow
def test_a_silent_round_counts_with_no_gain(tmp_path):
    changes = {"users": 1, "rounds": 10, "channel.energy_budget": 0.009, "channel.noise_dbm": -100}
    found = study(tmp_path, changes, draws=1)
    gains = found.results["gain_true"][1:]
    assert gains.notna().all() and 0 < (gains > 0).sum() < 5
    assert found.summary["gain_true"][0] == pytest.approx(gains.sum() / 10)
    assert "signal gain" in found.table


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["draws", "reached", "test_loss_low", "plan_seconds", "f_high", "line"]
)
def test_a_users_metric_replaces_no_column(tmp_path, name):
    metrics = {name: lambda outputs, targets: 0.75, "f": lambda outputs, targets: 0.25}
    row = study(tmp_path, {"evaluation.metrics": metrics}, target=0.5).summary.iloc[0]
    assert row.index.is_unique
    assert (row[f"own_{name}"], row["f"]) == (0.75, 0.25)
    assert row.get(name) != 0.75


@pytest.mark.slow
def test_a_new_metric_takes_one_record(tmp_path, monkeypatch):
    record = Metric("bits", "payload", "kbit", scale=1e-3, better="lower", over_rounds="sum")
    monkeypatch.setitem(columns.METRICS, "bits", record)
    changes = {"evaluation.metrics": {"bits": lambda outputs, targets: 500.0}}
    found = study(tmp_path, changes | {"compare.columns": ["bits"]}, vary={"users": [2, 3]})
    assert found.table["payload (kbit)"].tolist() == ["2 ± 0"] * 2
    assert found.plot("bits_by_users").get_ylabel() == "Payload (kbit)"


@pytest.mark.slow
def test_columns_are_chosen_without_running_anything_again(tmp_path, in_this_process):
    assert "time per plan (s)" not in study(tmp_path, planners=["mrt", "rfa"]).table
    in_this_process.clear()
    asked = ["plan_seconds", "error_true_median", "objective_ratio", "error"]
    found = study(tmp_path, {"compare.columns": asked}, planners=["mrt", "rfa"])
    assert not in_this_process
    assert list(found.table) == [
        "planner",
        "time per plan (s)",
        "MSE (median)",
        "r relative to mrt",
    ]
    assert found.notes == ["compare.columns names error, which these runs do not have."]
    seconds = [found.runs["rfa", seed].plans[1].seconds for seed in (0, 1)]
    assert found.summary["plan_seconds"][1] == pytest.approx(np.mean(seconds))


@pytest.mark.slow
def test_chosen_columns_do_not_hide_a_divergence(tmp_path):
    found = study(tmp_path, {"compare.columns": "test_loss", RATE: 1e30})
    assert found.table.to_numpy().tolist() == [["mrt", "0, 2 diverged", "diverged"]]


def test_a_misspelt_column_is_refused_before_any_work(tmp_path):
    with pytest.raises(fluidair.BadInput, match=r"plan_second, .* nearest is plan_seconds"):
        study(tmp_path / "out", {"compare.columns": ["plan_second"]})
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_run_whose_metrics_are_gone_does_not_drop_out_in_silence(tmp_path):
    study(tmp_path)
    (tmp_path / "runs/mrt/seed-1/metrics.csv").unlink()
    with pytest.raises(ValueError, match=r"seed-1.metrics\.csv is missing"):
        _ = fluidair.load(tmp_path).summary
