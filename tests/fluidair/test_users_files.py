"""No command replaces or deletes a file that fluidair did not write."""

from pathlib import Path

import pytest

import fluidair
from configs.loader import experiment_yaml
from fluidair.outputs import write_outputs
from fluidair.report import write_report
from server.storage.files import FolderError
from server.storage.run_folder import RunFolder
from tests.support import SMALL, small

pytestmark = pytest.mark.usefixtures("blank_figures")
QUICK = SMALL | {"rounds": 1, "planner": "mrt"}


def run(out, resume=False, **changes):
    return fluidair.run(None, QUICK | changes, out, resume=resume, progress=False)


def compare(out, **options):
    return fluidair.compare(None, QUICK, ["mrt"], 1, None, out, plan_only=True, jobs=1, **options)


def plant(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def one_name_of_each_kind(folder):
    """Of the files in a folder below it, one stands for all."""
    names = {
        (name.parent, name.suffix if name.parent.name else name): name for name in contents(folder)
    }
    return [name for name in names.values() if name.name != ".lock"]


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
def test_a_run_is_refused_beside_a_users_file_of_any_name_that_it_writes(tmp_path, resume):
    names = one_name_of_each_kind(run(tmp_path / "ours").path)
    assert {Path("model.npz"), Path("config.yaml"), Path("report.html")} <= set(names)
    for number, name in enumerate([*names, Path("users.new.csv"), Path(".lock")]):
        plant((folder := tmp_path / str(number)) / name)
        with pytest.raises(fluidair.BadInput, match=name.parts[0]):
            run(folder, resume)
        assert contents(folder) == {name: b"mine"}


@pytest.mark.processes
def test_a_comparison_is_refused_beside_a_users_file_of_any_name_that_it_writes(tmp_path):
    names = one_name_of_each_kind(compare(tmp_path / "ours", progress=False).path)
    assert {Path("table.tex"), Path("results.csv"), Path("summary.csv")} <= set(names)
    for number, name in enumerate(names):
        plant((folder := tmp_path / str(number)) / name)
        with pytest.raises(fluidair.BadInput):
            compare(folder)
        assert contents(folder) == {name: b"mine"}


def test_a_users_config_in_the_folder_is_not_taken_for_a_run(tmp_path):
    plant(tmp_path / "config.yaml", text := f"# My notes\n{experiment_yaml(small())}")
    with pytest.raises(fluidair.BadInput, match=r"config\.yaml"):
        fluidair.run(tmp_path / "config.yaml", out=tmp_path, resume=True)
    assert contents(tmp_path) == {Path("config.yaml"): text.encode()}


@pytest.mark.slow
def test_other_files_in_a_run_folder_outlast_a_resume_and_a_fresh_start(tmp_path):
    plant(tmp_path / "notes.txt")
    run(tmp_path, **{"evaluation.tensorboard": True})
    names = ["figures/mine.png", "plans/round-notes.json", "tensorboard/events.out.tfevents.1.mine"]
    for name in names:
        plant(tmp_path / name)
    run(tmp_path, True, rounds=2, **{"evaluation.tensorboard": True})
    assert len(list(tmp_path.glob("tensorboard/*"))) == 2
    RunFolder(tmp_path).discard_results()
    assert not (tmp_path / "checkpoint.npz").exists()
    assert len(run(tmp_path, True).metrics) == 2
    assert {(tmp_path / name).read_text() for name in [*names, "notes.txt"]} == {"mine"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["figures/test_loss.pdf", "report.html"])
def test_an_edited_file_of_a_report_stops_the_next_before_any_work(tmp_path, name):
    run(tmp_path)
    plant(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(fluidair.BadInput, match=name):
        run(tmp_path, True, rounds=2)
    with pytest.raises(FolderError, match=name):
        write_report(tmp_path)
    assert contents(tmp_path) == before
    (tmp_path / name).unlink()
    assert len(run(tmp_path, True, rounds=2).metrics) == 3


@pytest.mark.slow
def test_a_report_with_no_list_of_its_files_is_known_by_its_page(tmp_path):
    run(tmp_path)
    (tmp_path / ".written.json").unlink()
    write_report(tmp_path)
    (tmp_path / ".written.json").unlink()
    plant(tmp_path / "report.html")
    with pytest.raises(FolderError, match="did not write"):
        write_report(tmp_path)


def test_an_output_that_is_no_longer_made_is_removed_unless_it_was_edited(tmp_path):
    write_outputs(tmp_path, {"a.png": b"1", "b.png": b"2", "c.png": b"3"})
    plant(tmp_path / "b.png")
    write_outputs(tmp_path, {"c.png": b"4"})
    left = {path.name: path.read_bytes() for path in tmp_path.glob("*.png")}
    assert left == {"b.png": b"mine", "c.png": b"4"}


def test_outputs_that_were_cut_off_half_way_can_be_written_again(tmp_path, monkeypatch):
    write_outputs(tmp_path, {"a.png": b"1", "b.csv": b"1"})
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("fluidair.outputs.write_table", lambda path, text: 1 / 0)
        write_outputs(tmp_path, {"a.png": b"2", "b.csv": b"2"})
    write_outputs(tmp_path, {"a.png": b"3", "b.csv": b"3"})
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.csv").read_bytes() == b"3"
