"""A stored run is used again exactly if its settings, sources, data and version are the same."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import fluidair
from tests.fluidair.study.support import RATE, study, timeless

pytestmark = pytest.mark.usefixtures("in_this_process")


def arrays(train, folder):
    with np.load(folder / f"{train}.npz") as stored:
        return stored["x"], stored["y"]


class Samples(torch.utils.data.Dataset):
    def __init__(self, train, folder):
        self.inputs, self.labels = arrays(train, folder)

    def __len__(self):
        return len(self.labels)

    def __getitem__(self, row):
        return self.inputs[row], self.labels[row]


def write_data(folder, train, change=0):
    inputs = np.random.default_rng(int(train)).normal(size=(150, 2)).astype(np.float32)
    labels = (inputs[:, 0] > 0).astype(int)
    inputs[77, 1] += change
    np.savez(folder / f"{train}.npz", x=inputs, y=labels)


@pytest.mark.slow
@pytest.mark.parametrize("factory", ["arrays", "Samples"])
@pytest.mark.parametrize(("train", "half"), [(True, "training"), (False, "test")])
def test_one_changed_sample_is_noticed(tmp_path, in_this_process, factory, train, half):
    changes, out = {"data.name": f"{__name__}:{factory}", "data.dir": tmp_path}, tmp_path / "out"
    for each in (True, False):
        write_data(tmp_path, each)
    first = study(out, changes).results
    write_data(tmp_path, train)
    assert study(out, changes).results.equals(first)
    write_data(tmp_path, train, change=1)
    with pytest.raises(fluidair.BadInput, match=f"the {half} data has changed"):
        study(out, changes)
    with pytest.warns(UserWarning, match=f"the {half} data has changed"):
        assert study(out, changes, allow_changed_sources=True).results.equals(first)
    assert "kept although" in study(out, changes).notes[0]
    assert len(in_this_process) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The folder holds")
def test_a_run_is_found_by_its_key_and_not_by_its_name(tmp_path, in_this_process):
    first = study(tmp_path, {RATE: 0.5})
    renamed = {"Mine": {"planner": "mrt"}}
    swept = study(tmp_path, methods=renamed, vary={RATE: [0.5, 0.7]})
    assert [path.parent.name for path in in_this_process[2:]] == [f"{RATE}=0.7"] * 2
    assert swept.runs["Mine", "0.5", 1].path == tmp_path / f"runs/Mine/{RATE}=0.5/seed-1"
    assert swept.runs["Mine", "0.5", 1].metrics.equals(first.runs["mrt", 1].metrics)
    longer = study(tmp_path, {"rounds": 5}, methods=renamed, vary={RATE: [0.5]})
    fresh = study(tmp_path / "fresh", {"rounds": 5}, methods=renamed, vary={RATE: [0.5]})
    pd.testing.assert_frame_equal(timeless(longer.results), timeless(fresh.results))


def as_of_another_release(folder):
    """Give the folder's runs another version, and other numbers."""
    for path in folder.glob("runs/**/summary.json"):
        summary = json.loads(path.read_text()) | {"results_version": 1, "key": "other"}
        path.write_text(json.dumps(summary))
        table = pd.read_csv(metrics := path.with_name("metrics.csv"))
        table.assign(test_accuracy=0.125).to_csv(metrics, index=False)


@pytest.mark.slow
def test_runs_of_another_release_are_kept_apart_and_made_again(tmp_path):
    study(tmp_path / "out", planners=["mrt", "ideal"])
    as_of_another_release(tmp_path / "out")
    with pytest.warns(UserWarning, match="another release.* earlier-1/"):
        found = study(tmp_path / "out", draws=3)
    fresh = study(tmp_path / "fresh", draws=3)
    pd.testing.assert_frame_equal(timeless(found.summary), timeless(fresh.summary))
    earlier = fluidair.load(tmp_path / "out/earlier-1").summary
    assert earlier[["draws", "test_accuracy"]].to_numpy().tolist() == [[2, 0.125]] * 2


@pytest.mark.slow
def test_the_user_may_keep_the_runs_of_another_release(tmp_path, in_this_process):
    study(tmp_path)
    as_of_another_release(tmp_path)
    with pytest.warns(UserWarning, match="another release made them"):
        study(tmp_path, draws=3, allow_changed_sources=True)
    assert "another release made them" in study(tmp_path, draws=3).notes[0]
    assert len(in_this_process) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:The folder holds")
def test_after_any_commands_a_folder_gives_what_a_fresh_one_does(tmp_path, seed):
    rng, rounds = np.random.default_rng(seed), 1
    for step in range(4):
        rounds += rng.integers(2)
        changes = {"rounds": rounds, "faults.max_loss": rng.choice([0.75, 1.5, 1e4])}
        changes |= {"seed": rng.integers(2), "channel.noise_dbm": -68}
        options = {
            "planners": rng.permutation(["mrt", "ideal"])[: rng.integers(1, 3)].tolist(),
            "vary": [{RATE: [0.2]}, {RATE: [9, 0.2]}, None][rng.integers(3)],
        }
        used, fresh = (study(tmp_path / name, changes, **options) for name in ("used", str(step)))
        pd.testing.assert_frame_equal(timeless(used.results), timeless(fresh.results))
