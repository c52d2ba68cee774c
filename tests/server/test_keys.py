"""A run's key changes with all that decides its numbers, and with nothing else."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import fluidair
from channel_sim.schemes import CoherentPower
from client.holdings import forget_data
from configs.loader import load_experiment
from configs.migrate import RESULTS_VERSION
from configs.sources import Sources
from fluidair.engines.local import train_locally
from server.notes import comparison_notes, notes_of
from server.planning import record_plans
from server.preflight import data_hashes
from server.storage.files import FolderError
from server.storage.key import run_key, variant_key
from server.storage.run_folder import RunFolder
from tests.support import ROOT, SMALL, run, small

QUICK = {"planner": "mrt", "rounds": 1}
FADING = QUICK | {"channel.correlation": 0.5}


def key_of(experiment, plan_only=False, draws=1):
    sources = Sources.of(experiment, as_imported=False)
    hashes = sources.with_files(data_hashes(experiment, plan_only)).hashes
    return run_key(variant_key(experiment, hashes), experiment.seed, draws)


def planned(path, changes, draws=1):
    record_plans(small(QUICK | changes), RunFolder(path), draws)
    return RunFolder(path)


def from_files(train, folder):
    inputs = np.load(folder / f"{'train' if train else 'test'}.npy")
    return inputs, np.arange(len(inputs)) % 3


class Noisy:
    """Read on demand, with a random transform."""

    def __init__(self, train, folder):
        self.inputs, self.labels = from_files(train, folder)

    def __len__(self):
        return len(self.labels)

    def __getitem__(self, row):
        return self.inputs[row] + np.random.normal(), self.labels[row]  # noqa: NPY002


@dataclass(frozen=True)
class Mine(CoherentPower):
    pass


def write_data(folder, shift=0):
    inputs = np.random.default_rng(0).normal(size=(300, 4))
    np.save(folder / "test.npy", inputs)
    inputs[-1, -1] += shift
    np.save(folder / "train.npy", inputs)
    forget_data()


@pytest.mark.slow
@pytest.mark.parametrize("factory", ["from_files", "Noisy"])
def test_a_run_is_not_resumed_after_one_training_value_has_changed(tmp_path, factory):
    changes = QUICK | {"data.name": f"{__name__}:{factory}", "data.dir": tmp_path}
    write_data(tmp_path)
    run(tmp_path / "run", changes)
    folder = run(tmp_path / "run", changes | {"rounds": 2}, resume=True)
    assert folder.read_summary()["key"] == key_of(small(changes | {"rounds": 2}))
    write_data(tmp_path, shift=1)
    longer = small(changes | {"rounds": 3})
    with pytest.raises(FolderError, match=r"^the training data has changed"):
        train_locally(longer, folder, resume=True)
    train_locally(longer, RunFolder(folder.path, allow_changed_sources=True), resume=True)
    assert [note.kind for note in notes_of(folder.read_summary())] == ["sources"]


@pytest.mark.processes
@pytest.mark.parametrize("plan_only", [False, True])
def test_a_worker_records_the_key_that_the_caller_works_out(tmp_path, plan_only):
    write_data(tmp_path)
    settings = SMALL | {"rounds": 1, "data.name": Noisy, "data.dir": tmp_path}
    settings |= {"transmission": Mine(0.5), "evaluation.validation": 0.2}
    out = tmp_path / "out"
    fluidair.compare(None, settings, ["mrt"], 2, out=out, plan_only=plan_only, jobs=2, report=False)
    forget_data()
    recorded = {RunFolder(path.parent).read_summary()["key"] for path in out.rglob("summary.json")}
    asked = (load_experiment("quickstart", settings | QUICK | {"seed": seed}) for seed in (0, 1))
    assert recorded == {key_of(experiment, plan_only) for experiment in asked}


def test_the_key_goes_by_the_settings_that_decide_the_numbers(tmp_path):
    others = [{}, {"seed": 1}, {"rounds": 2}, {"channel.noise_dbm": -70}, {"planner": "fpa"}]
    assert len({key_of(small(QUICK | each), plan_only=True) for each in others}) == len(others)
    alike = {"compare.draws": 9, "import_path": [tmp_path]}
    assert key_of(small(QUICK | alike)) == key_of(small(QUICK))
    several = planned(tmp_path, {}, draws=3).read_summary()["key"]
    assert several == key_of(small(QUICK), True, draws=3) != key_of(small(QUICK), True)


@pytest.mark.slow
def test_planning_reads_the_data_only_if_the_plans_depend_on_it():
    both = {"training data", "test data"}
    for changes in ({"evaluation.validation": 0.2}, {"transmission": "balanced"}):
        assert data_hashes(small(changes), plan_only=True).keys() == both
    program = """import sys
from configs.loader import load_experiment
import server.planning
from server.preflight import data_hashes
assert data_hashes(load_experiment("quickstart", {"data.dir": "missing"}), plan_only=True) == {}
assert not {"torch", "flwr"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


@pytest.mark.slow
def test_the_scheme_is_the_same_exactly_if_the_error_is_the_same_function(tmp_path):
    groups = [
        [{}, {"transmission": "private"}, {"planner": "coherent", "transmission": "inversion"}],
        [{"transmission": "coherent"}, {"planner": "joint"}, {"planner": "coherent"}],
        [
            {"planner": "coherent", "planner.heterogeneity": 0},
            {"transmission": "coherent", "transmission.heterogeneity": 0.0},
        ],
        [{"transmission": Mine(0.5)}, {"transmission": Mine, "transmission.heterogeneity": 0.5}],
        [{"transmission": Mine(0.25)}],
    ]
    schemes = [
        {planned(tmp_path, changes).read_summary()["scheme"] for changes in group}
        for group in groups
    ]
    assert [len(each) for each in schemes] == [1] * len(groups)
    assert len(set.union(*schemes)) == len(groups)


def test_a_run_of_an_earlier_release_keeps_its_results_version_until_it_is_accepted(tmp_path):
    folder = RunFolder(shutil.copytree(ROOT / "tests/stored/v1/run", tmp_path / "run"))
    summary = folder.read_summary()
    assert (summary["results_version"], summary["key"], summary["scheme"]) == (1, None, None)
    experiment = load_experiment(folder.config, {"rounds": 3})
    train_locally(experiment, folder, resume=True)
    summary = folder.read_summary()
    assert (summary["results_version"], summary["key"]) == (1, None)
    assert any("other numbers" in note for note in summary["notes"])
    folder.accept_sources(Sources.of(experiment), "key", ["Kept."])
    summary = folder.read_summary()
    assert (summary["results_version"], summary["key"]) == (RESULTS_VERSION, "key")
    assert notes_of(summary)[-1][:2] == ("Kept.", "sources")


def test_notes_that_were_stored_as_text_alone_get_their_kinds(tmp_path):
    notes = {
        "This run lost 1 of its 3 users for one round or more (2).": "lost users",
        "array.spacing has no effect: the planner mrt keeps the fixed array.": "ignored by planner",
        "data.dir has no effect: the data set least_squares is generated.": "ignored",
        "Stored results were kept although a.py has changed since they were made.": "sources",
    }
    stored = {"format_version": 2, "timings": {}, "notes": [*notes], "source_notes": [*notes][3:]}
    (tmp_path / "summary.json").write_text(json.dumps(stored))
    summary = RunFolder(tmp_path).read_summary()
    assert {note.text: note.kind for note in notes_of(summary)} == notes
    assert comparison_notes([summary, summary], []) == [*notes][1:]


def test_each_plan_has_one_timing_also_after_a_resume(tmp_path):
    changes = FADING | {"replan_every": 2}
    folder = run(tmp_path / "run", changes | {"rounds": 2})
    with folder.timings.open("a") as file:
        file.write("3,99\n")
    run(folder.path, changes | {"rounds": 5}, resume=True)
    seconds = {n: json.loads(p.read_text())["seconds"] for n, p in folder.stored_plans().items()}
    assert list(seconds) == [1, 3, 5]
    timings = pd.read_csv(folder.timings)
    assert timings["round"].tolist() == list(seconds)
    assert timings["plan_seconds"].tolist() == pytest.approx(list(seconds.values()))
    several = pd.read_csv(planned(tmp_path / "draws", FADING | {"rounds": 2}, draws=2).timings)
    assert several[["seed", "round"]].to_numpy().tolist() == [[0, 1], [0, 2], [1, 1], [1, 2]]
