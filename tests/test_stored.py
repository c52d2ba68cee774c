"""Folders that released versions wrote. They are never rewritten, and must always open."""

import json
import runpy
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import torch

from configs.loader import load_experiment
from fluidair import compare, load, merge
from fluidair.engines.local import train_locally
from fluidair.report import write_report
from fluidair.tables.folder import ComparisonFolder
from ota_strategy import load_plan, load_problem
from server.storage.run_folder import RunFolder
from tests.support import ROOT, fluidair, metrics, sets

RELEASE = ROOT / "tests/stored/0.1.0"
# Runs the program that its first argument names. The reports would take most of its time.
WITHOUT_REPORTS = """import runpy, sys, fluidair.report
fluidair.report.write_report = fluidair.report.write_page = lambda results: None
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""
WITHOUT_WORKERS = """from fluidair.study.executors import InProcess
InProcess.suits = staticmethod(lambda request: True)
"""


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/v1", tmp_path / "v1")


@pytest.mark.slow
def test_a_stored_run_opens_reports_and_goes_on(v1):
    folder = RunFolder(v1 / "run")
    before = metrics(folder)
    plan = load_problem(folder.problem).verified(load_plan(folder.plan(1)))
    assert plan.objective == pytest.approx(before["objective"][1])
    assert "2 of 2" in write_report(folder.path).read_text()
    train_locally(load_experiment(folder.config, {"rounds": 3}), folder, resume=True)
    assert metrics(folder)["test_loss"][:3].tolist() == before["test_loss"].tolist()
    assert len(metrics(folder)) == 4


@pytest.mark.processes
@pytest.mark.parametrize(("flags", "kept"), [([], 0), (["--allow-changed-sources"], 2)])
def test_a_stored_comparison_is_extended_with_its_runs_only_if_the_user_allows(v1, flags, kept):
    before = load(v1 / "comparison").results
    settings = {"users": 3, "data.samples_per_user": 20, "array.antennas": 2, "rounds": 2}
    arguments = ["--planners", "mrt", "--plan-only", "--vary", "channel.noise_dbm=-50"]
    arguments += ["--draws", 3, "--no-report", *flags]
    done = fluidair("compare", *sets(settings), *arguments, "--out", v1 / "comparison")
    assert f"3 runs, {kept} already done" in done.stdout
    now = load(v1 / ("comparison" if kept else "comparison/earlier-1")).results
    assert now[:2].equals(before)


@pytest.mark.processes
def test_a_folder_from_a_later_version_is_refused(v1):
    summary = v1 / "run/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"format_version": 99}))
    assert "format version 99" in fluidair("report", v1 / "run", status=2).stderr


@pytest.mark.slow
def test_a_figure_that_the_report_no_longer_has_is_removed(v1, blank_figures):
    folder = RunFolder(v1 / "run")
    write_report(folder.path)
    assert (folder.path / "figures/layout.pdf").exists()
    (folder.path / "figures/mine.pdf").touch()
    folder.problem.unlink()
    write_report(folder.path)
    left = {path.stem for path in (folder.path / "figures").iterdir()}
    assert {"mine", "test_loss"} <= left
    assert "layout" not in left


@pytest.mark.processes
def test_a_program_written_for_the_first_release_resumes_its_folder_to_the_same_numbers(tmp_path):
    folder = shutil.copytree(RELEASE / "run", tmp_path / "run")
    done = subprocess.run(
        [sys.executable, RELEASE / "program.py", folder, "5"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name, values in json.loads((RELEASE / "results.json").read_text()).items():
        assert found[name] == pytest.approx(values, rel=1e-5), name


@pytest.mark.processes
def test_the_folders_of_83d7f99_go_on_with_the_settings_that_they_had(tmp_path, blank_figures):
    # Its folders lie beside the program, since `flwr run .` refuses a checkout with deeper paths.
    release = ROOT / "tests/stored/83d7f99"
    folders = shutil.copytree(release, tmp_path / "folders")
    for config in folders.glob("*/config.yaml"):
        config.write_text(config.read_text().replace("/FOLDERS", str(folders)))
    merged = merge([folders / "sharded/1", folders / "sharded/2"], tmp_path / "merged")
    assert merged.summary["draws"].tolist() == [2]
    # The second command finds folders of today's format, which must remember their defaults.
    for count, starter in (("3", WITHOUT_REPORTS), ("4", WITHOUT_WORKERS + WITHOUT_REPORTS)):
        command = [sys.executable, "-Bc", starter, release / "program.py", folders, count]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name, values in json.loads((release / "results.json").read_text()).items():
        # On another kind of processor the release's own search ends in a plan of about the same r.
        is_searched = name in ("surface", "not_robust", "robust_wideband")
        assert found[name] == pytest.approx(values, rel=1e-2 if is_searched else 1e-5), name


def test_a_comparison_that_ended_while_it_tuned_keeps_its_defaults(tmp_path):
    shutil.copytree(ROOT / "tests/stored/83d7f99/tuned/tuning", tmp_path / "old/tuning")
    assert ComparisonFolder(tmp_path / "old").defaults() == {"format_version": 1}
    assert ComparisonFolder(tmp_path / "new").defaults() == {"format_version": 2}


@pytest.mark.slow
@pytest.mark.parametrize("release", sorted(path.name for path in (ROOT / "tests/stored").iterdir()))
def test_every_stored_folder_opens_whole(release, tmp_path, blank_figures):
    top = shutil.copytree(ROOT / "tests/stored" / release, tmp_path / release)
    comparisons = [path.parent for path in top.rglob("comparison.json")]
    runs = [path.parent for path in top.rglob("summary.json")]
    assert runs
    # Only their comparison opens trials.
    runs = [run for run in runs if not RunFolder(run).trials.exists()]
    for result in map(load, [*comparisons, *runs]):
        assert len(result.table)
    for result in map(load, runs):
        assert (
            result.plans
            and result.settings["users"] == load_problem(result.path / "problem.npz").users
        )
        assert len(result.metrics) == len(metrics(result.path))


@pytest.mark.processes
def test_a_program_written_for_d982126_resumes_its_folders_to_the_same_numbers(tmp_path):
    release = ROOT / "tests/stored/d982126"
    folders = shutil.copytree(release / "folders", tmp_path / "folders")
    command = [sys.executable, "-Bc", WITHOUT_REPORTS, release / "program.py", folders, "4"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    expected = json.loads((release / "results.json").read_text())
    # This folder's model has dropout, and older versions of torch draw other masks from a seed.
    torch.manual_seed(0)
    if torch.dropout(torch.ones(8), 0.5, True).tolist() != [0, 0, 2, 0, 0, 0, 2, 2]:
        del expected["objects"]
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-5), name
    for name in ("named", "objects"):
        stored = (release / "folders" / name / "metrics.csv").read_text().splitlines()
        extended = (folders / name / "metrics.csv").read_text().splitlines()
        assert all(map(str.startswith, extended, stored))


def test_a_stored_run_on_least_squares_gets_its_bound_without_the_later_keys(tmp_path):
    folder = RunFolder(tmp_path)
    train_locally(load_experiment("convex", {"rounds": 2, "planner": "mrt"}), folder)
    gap = load(tmp_path).plot("gap").lines[0].get_ydata()
    text = folder.config.read_text().replace("format_version: 2", "format_version: 1")
    assert "  validation: 0.0\n" in text
    folder.config.write_text(text.replace("  validation: 0.0\n", ""))
    assert [*load(tmp_path).plot("gap").lines[0].get_ydata()] == [*gap]


def test_stored_trials_open_and_today_gives_the_same_trials(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/0.5.0/trials", tmp_path / "trials")
    before = load(stored).results
    settings = {"users": 3, "array.antennas": 2, "channel.model": "multipath"}
    settings |= {"channel.gain_error": 0.1, "channel.noise_dbm": -90}
    options = {"trials": 30, "jobs": 1, "report": False, "progress": False}
    again = compare(None, settings, ["mrt"], out=tmp_path / "again", **options).results
    pd.testing.assert_frame_equal(again[:20], before, rtol=1e-9)
    with pytest.warns(UserWarning, match="another release"):
        longer = compare(
            None, settings, ["mrt"], out=stored, allow_changed_sources=True, **options
        ).results
    pd.testing.assert_frame_equal(longer, again, rtol=1e-9)


@pytest.mark.processes
def test_a_table_and_a_frozen_layer_of_0_5_0_go_on_to_the_same_numbers(tmp_path):
    release = ROOT / "tests/stored/0.5.0"
    folders = shutil.copytree(release, tmp_path / "folders")
    command = [sys.executable, "-B", release / "program.py", folders, "4"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "leaked" not in done.stderr
    right = json.loads((release / "results.json").read_text())
    assert json.loads(done.stdout) == pytest.approx(right, rel=1e-5)
    assert load(folders / "comparison/earlier-1").results["test_loss"].tolist() == pytest.approx(
        right[5:9]
    )


@pytest.mark.slow
def test_hardware_that_has_gained_options_since_0_6_0_goes_on_to_the_same_numbers(tmp_path):
    release = ROOT / "tests/stored/0.6.0"
    folders = shutil.copytree(release, tmp_path / "folders")
    found = runpy.run_path(str(release / "program.py"))["main"](folders, 4)
    assert found == pytest.approx(json.loads((release / "results.json").read_text()), rel=1e-5)
    # The stored runs were found by their keys, and so none was put aside.
    assert not list(folders.glob("comparison/earlier-*"))
