"""No table mixes runs: of different values, lengths, limits or versions of the user's code."""

import json
import shutil
import sys

import pytest

import fluidair
from fluidair.commands.compare import parse_grid
from fluidair.study.design import design_study
from tests.fluidair.study.support import timeless
from tests.support import ROOT, run

OWN = """
import numpy as np
class Creeping:
    def __init__(self, tag=None): pass
    def plan(self, problem, rng, previous):
        layout = np.array([[0.0, 0], [1, 1]]) if previous is None else previous.positions.copy()
        if previous is not None:
            layout[-1] += 0.05
        return problem.plan(np.array([1, 0.5]), layout)
"""
QUICK = {"users": 3, "data.samples_per_user": 20, "array.antennas": 2, "rounds": 2}
VALUES = [
    *(4, "4", [4], ["4"], [4, 4], "4x4", [4, 4, 4], [[4, 4]], [[4], [4]], [4, [4]], [], "[]", ""),
    *(1, "1", True, "True", '"1"', "01", None, "off", "OFF", 0.3, 0.1 + 0.2, "0.3", "a", "A", " a"),
    *({"a": 1}, {"a": True}, "{'a': 1}", ["a", "b"], "axb", "a/b", "a_b", "y" * 90, "y" * 91),
]


class Tagged:
    def __init__(self, tag=None):
        pass

    def plan(self, problem, rng, previous):
        pass


def variants(key, values):
    settings = {"compare.planners": [Tagged], "compare.vary": {key: values}}
    return design_study("quickstart", settings, plan_only=True).variants


def test_different_values_have_different_labels_and_folders():
    jobs = variants("planner.tag", [*VALUES, 4])
    assert [repr(job.experiment.planner.tag) for job in jobs] == list(map(repr, VALUES))
    assert len({job.varied["planner.tag"] for job in jobs}) == len(VALUES)
    assert len({job.folder.casefold() for job in jobs}) == len(VALUES)
    assert len({variants("planner.tag", [value])[0].folder for value in VALUES}) == len(VALUES)


@pytest.mark.parametrize(
    ("key", "values", "labels"),
    [
        ("planner.tag", [[32], [32, 32], [32, 32, 32]], ["32", "32x32", "32x32x32"]),
        ("array.region", [4, [4, 4], [4, 6]], ["4", "4x6"]),
        ("transmission.name", [None, "none"], ["default", "none"]),
        ("model.name", [lambda s, o: 1, lambda s, o: 2], ["lambda#1", "lambda#2"]),
    ],
)
def test_labels_stay_short(key, values, labels):
    assert [job.varied[key] for job in variants(key, values)] == labels


def test_the_command_line_takes_nested_values():
    assert parse_grid("--vary", ["planner.tag=[[1,2],[3]], {a: 1, b: 2},4"]) == {
        "planner.tag": [[[1, 2], [3]], {"a": 1, "b": 2}, 4]
    }


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "creeping.py").write_text(OWN)

    def go(changes=None, planners=("creeping:Creeping",), draws=1, **options):
        options = {"out": "out", "plan_only": True, "jobs": 1, "progress": False} | options
        options["report"] = False
        return fluidair.compare(None, QUICK | (changes or {}), list(planners), draws, **options)

    yield go
    sys.modules.pop("creeping", None)


@pytest.mark.processes
def test_an_edited_module_is_refused_until_the_user_allows_it(compare, tmp_path):
    compare()
    (tmp_path / "creeping.py").write_text(f"{OWN}\nUNUSED = 1")
    with pytest.raises(fluidair.BadInput, match=r"creeping\.py has changed"):
        compare(draws=2)
    with pytest.warns(UserWarning, match=r"creeping\.py has changed"):
        compare(draws=2, allow_changed_sources=True)
    (note,) = compare(draws=2).notes
    assert note.startswith("Stored results were kept although")


@pytest.mark.processes
def test_a_failed_run_starts_again_with_the_mended_module(compare, tmp_path):
    (tmp_path / "creeping.py").write_text(OWN.replace("np.array", "np.misspelt"))
    with pytest.raises(fluidair.RunFailed, match="misspelt"):
        compare(plan_only=False)
    (tmp_path / "creeping.py").write_text(OWN)
    study = compare(plan_only=False)
    assert (study.table["draws"].tolist(), study.notes) == (["1"], [])


@pytest.mark.slow
def test_runs_that_a_later_command_leaves_out_are_named(compare, in_this_process):
    compare()
    with pytest.warns(UserWarning, match="1 more run .*seed-0"):
        assert "seed-0" in compare({"seed": 1}).notes[0]
    assert not compare(draws=2).notes


@pytest.mark.slow
def test_plan_only_moves_the_antennas_as_training_does(compare, in_this_process, tmp_path):
    changes = {"rounds": 7, "array.max_travel": 0.1, "channel.noise_dbm": -90}
    changes |= {"channel.correlation": 0.9}
    study = compare(changes, vary={"replan_every": [0, 1, 3]})
    for (_, every, _), planned in study.runs.items():
        settings = QUICK | changes | {"planner": "creeping:Creeping", "replan_every": int(every)}
        trained = fluidair.load(run(tmp_path / every, settings).path)
        assert list(planned.plans) == list(trained.plans)
        for column in ("round", "objective", "travel"):
            assert planned.metrics[column].tolist() == trained.metrics[column][1:].tolist()
    assert list(study.runs["creeping:Creeping", "1", 0].plans) == list(range(1, 8))


@pytest.mark.slow
def test_after_a_change_of_limit_the_results_are_those_of_a_fresh_folder(compare):
    def results(limit, out):
        found = compare({"faults.max_loss": limit}, ["ideal"], plan_only=False, out=out)
        return timeless(found.results)

    whole, stopped = results(1e4, "out"), results(0.5, "fresh")
    assert (set(whole["status"]), set(stopped["status"])) == ({"completed"}, {"diverged"})
    assert results(0.5, "out").equals(stopped)
    assert results(1e4, "out").equals(whole)


def test_a_comparison_that_an_earlier_release_left_half_extended_says_so(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/v1/comparison", tmp_path / "old")
    (summary,) = folder.glob("runs/*/*/seed-0/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"rounds": 5}))
    study = fluidair.load(folder)
    assert study.table["draws"].tolist() == ["1, 1 unfinished"]
    assert study.results["status"].tolist() == ["completed", "unfinished"]
    assert any("seed-1 (it has 2 rounds, and the comparison 5)" in note for note in study.notes)
