"""Shards merge into the folder of one command, and many draws share folders."""

import json

import numpy as np
import pandas as pd
import pytest

import fluidair
from tests import support
from tests.fluidair.study.support import GRID, study, timeless

pytestmark = pytest.mark.usefixtures("in_this_process")
PLANS = {"plan_only": True, "planners": ["mrt", "ideal"]}


def contents(folder):
    """Every file, but for the times in it."""

    def read(path):
        if path.name == "checkpoint.npz":
            with np.load(path) as stored:
                return stored["weights"].tolist()
        if path.name in ("results.csv", "summary.csv", "timings.csv"):
            return timeless(pd.read_csv(path)).to_csv()
        if path.suffix not in (".json", ".jsonl"):
            return path.read_bytes()
        texts = path.read_text().splitlines() if path.suffix == ".jsonl" else [path.read_text()]

        def without_times(pairs):
            return [pair for pair in pairs if pair[0] not in ("seconds", "timings")]

        return [json.loads(text, object_pairs_hook=without_times) for text in texts]

    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder): read(path) for path in files}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "total"),
    [
        ({"planners": ["mrt", "ideal"], "vary": {"users": [2, 3]}, "target": 0.9}, 3),
        ({"planners": ["mrt", "ideal"], "tune": GRID}, 3),
        (PLANS | {"draws": 101}, 2),
        (PLANS | {"draws": 1}, 4),
    ],
)
def test_merged_shards_are_what_one_command_makes(tmp_path, in_this_process, options, total):
    study(tmp_path / "one" / "out", **options)
    runs = len(in_this_process)
    parts = [study(tmp_path / str(n), shard=f"{n}/{total}", **options) for n in range(total)]
    assert f"This is only shard {total} of {total}" in repr(parts[0])
    shards = [part.path for part in parts]
    assert len(in_this_process) == 2 * runs
    merged = fluidair.merge(reversed(shards), tmp_path / "merged" / "out", report=False).path
    assert contents(merged) == contents(tmp_path / "one" / "out")
    study(merged, **options)
    assert len(in_this_process) == 2 * runs


@pytest.mark.slow
def test_folders_that_do_not_belong_together_are_refused(tmp_path):
    def shard(name, part, changes=None, **options):
        return study(tmp_path / name, changes, shard=part, **PLANS | options).path

    first, second, cut = shard("first", "1/2"), shard("second", "2/2"), shard("cut", "2/2")
    next(cut.glob("runs/*/*/summary.json")).unlink()
    for others, words in [
        ([], "2 is missing"),
        ([shard("same", "1/2"), second], "both .* are shard 1 of 2"),
        ([shard("thirds", "2/3")], r"--shard's N \(2 and 3\)"),
        ([shard("louder", "2/2", {"channel.noise_dbm": -30})], r"channel\.noise_dbm \(-120"),
        ([shard("seed", "2/2", {"seed": 2})], "seed"),
        ([shard("draws", "2/2", draws=3)], r"compare\.draws"),
        ([shard("planners", "2/2", planners=["ideal", "mrt"])], "the methods"),
        ([shard("whole", None)], "is a whole comparison"),
        ([cut], "has not finished"),
        ([tmp_path / "nowhere"], "holds no comparison"),
    ]:
        with pytest.raises(fluidair.BadInput, match=words):
            fluidair.merge([first, *others], tmp_path / "out")
        assert not (tmp_path / "out").exists()
    with pytest.raises(fluidair.BadInput, match="is not empty"):
        fluidair.merge([first, second], first)


@pytest.mark.parametrize("text", ["3/2", "0/0", "1", "-1/2", "a/b", "1/2/3", ""])
def test_a_wrong_shard_is_refused(text, tmp_path):
    with pytest.raises(fluidair.BadInput, match="a shard is I/N"):
        study(tmp_path, shard=text)


@pytest.mark.processes
def test_the_commands_shard_and_merge_and_refuse_edited_code(tmp_path):
    code = """
class Mine:
    def plan(self, problem, rng, previous):
        return problem.plan([1] * problem.antennas, problem.fixed_layout())
"""
    flags = "compare", "--plan-only", "--planners", "mine:Mine", "--draws", 2, "--shard"
    for part in ("1/2", "2/2", "0/2"):
        (tmp_path / "mine.py").write_text(code.replace("[1]", "[1j]") if part == "0/2" else code)
        support.fluidair(*flags, part, "--out", part[0], cwd=tmp_path)
    refusal = support.fluidair("merge", "1", "0", "--out", "all", cwd=tmp_path, status=2)
    assert "your code" in refusal.stderr
    support.fluidair("merge", "1", "2", "--out", "all", "--no-report", cwd=tmp_path)
    assert fluidair.load(tmp_path / "all").summary["draws"].tolist() == [2]


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"channel.correlation": 0.5, "seed": 2**60}])
def test_draws_that_share_folders_equal_those_with_their_own(tmp_path, monkeypatch, changes):
    changes = changes | {"channel.gain_error": 0.1, "channel.noise_dbm": -60}
    monkeypatch.setattr("fluidair.study.runs._MOST_OWN_FOLDERS", 10)
    monkeypatch.setattr("fluidair.study.runs._SHARED_FOLDERS", 3)
    shared = study(tmp_path / "a", changes, plan_only=True, draws=45)
    assert len([*shared.path.glob("runs/mrt/*")]) == 4
    monkeypatch.setattr("fluidair.study.runs._MOST_OWN_FOLDERS", 200)
    own = study(tmp_path / "b", changes, plan_only=True, draws=45)
    for name in ("results", "summary", "table"):
        pd.testing.assert_frame_equal(*(timeless(getattr(each, name)) for each in (shared, own)))
    assert shared.results["plan_seconds"].notna().equals(own.results["plan_seconds"].notna())
    assert list(shared.runs) == list(own.runs)
    ours, theirs = (each.runs["mrt", changes.get("seed", 0) + 27] for each in (shared, own))
    pd.testing.assert_frame_equal(ours.metrics, theirs.metrics)
    assert fluidair.load(ours.path).metrics["seed"].eq(ours.settings["seed"]).any()
    assert (ours.settings, list(ours.plans)) == (theirs.settings, list(theirs.plans))
    np.testing.assert_array_equal(ours.plans[1].beamformer, theirs.plans[1].beamformer)


@pytest.mark.slow
def test_more_draws_plan_only_the_new_seeds(tmp_path, in_this_process):
    for draws in (5, 110, 250):
        found = study(tmp_path, plan_only=True, draws=draws)
    assert found.results["seed"].tolist() == list(range(250))
    assert len(in_this_process) == len([*tmp_path.glob("runs/mrt/*")]) < 80
