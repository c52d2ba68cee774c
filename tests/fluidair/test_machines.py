"""Other machines than a large Linux one. Windows and macOS are shown by stand-ins only."""

import ntpath
import os
import subprocess
import sys
import tomllib
from importlib.metadata import requires
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import torch
from flwr.cli.config_utils import load_and_validate
from packaging.requirements import Requirement
from torch import nn

import fluidair
from fluidair.engines import environment, memory
from ota_strategy import load_problem
from server.parts import check_simulation
from tests.support import ROOT, SMALL, metrics, run, small

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.fixture
def held_open(monkeypatch):
    """The names of the files that, as on Windows, cannot be replaced while they are open."""
    names, replace = set(), os.replace

    def refusing(source, target):
        if Path(target).name in names:
            raise PermissionError(13, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return names


@pytest.mark.slow
def test_a_run_goes_on_while_its_tables_are_open_in_a_spreadsheet(tmp_path, held_open):
    whole = fluidair.run(None, SMALL | {"rounds": 6}, tmp_path / "whole")
    fluidair.run(None, SMALL | {"rounds": 2}, out := tmp_path / "run")
    held_open |= {"metrics.csv", "users.csv"}
    with pytest.warns(UserWarning, match=r"The results are in \w+\.new\.csv"):
        result = fluidair.run(None, SMALL, out, resume=True)
    pd.testing.assert_frame_equal(result.metrics, whole.metrics[:5])
    held_open.clear()
    result = fluidair.run(None, SMALL | {"rounds": 6}, out, resume=True)
    assert (out / "metrics.csv").read_text() == (whole.path / "metrics.csv").read_text()
    assert not [*out.glob("*.new.csv")]
    assert result.notes == whole.notes


def test_the_flower_engine_has_a_home_of_its_own_by_windows_rules(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", environment.loopback_environment(tmp_path))
    assert ntpath.expanduser("~") == str(tmp_path)


def test_on_windows_a_long_temporary_path_serves_ray(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "win32")
    with environment.ray_folder() as folder:
        assert Path(folder).parent == tmp_path


def test_flwr_is_found_by_its_full_path_although_it_is_not_on_path(monkeypatch):
    monkeypatch.setenv("PATH", "")
    found = environment.program("flwr", environment.quiet_environment())
    assert Path(found).samefile(Path(sys.executable).with_name("flwr"))


@pytest.mark.parametrize(
    ("platform", "machine", "python", "has_ray"),
    [
        ("linux", "x86_64", "3.14", True),
        ("darwin", "arm64", "3.11", True),
        ("darwin", "x86_64", "3.11", False),
        ("win32", "AMD64", "3.12", True),
        ("win32", "AMD64", "3.13", False),
        ("win32", "ARM64", "3.12", False),
    ],
)
def test_ray_is_asked_for_only_where_it_has_a_wheel(platform, machine, python, has_ray):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    there = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    needed = [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(there)]
    assert any(r.name == "flwr" for r in needed)
    assert any(r.name == "ray" for r in needed) == has_ray


def test_flower_accepts_the_dependencies_and_they_hold_its_extra_for_simulation():
    config, _ = load_and_validate(ROOT / "pyproject.toml", check_module=False)
    ours = {r.name: r.specifier for r in map(Requirement, config["project"]["dependencies"])}
    extra = [Requirement(line) for line in requires("flwr") if "extra == 'simulation'" in line]
    assert extra
    assert all(pin.version in ours[r.name] for r in extra for pin in r.specifier)


@pytest.mark.processes
def test_without_ray_a_run_works_and_what_needs_ray_says_so(tmp_path):
    program = f"""
import sys
sys.modules["ray"] = None
import fluidair, pytest
fluidair.run(None, {SMALL | {"planner": "fpa"}}, "run", report=False)
with pytest.raises(fluidair.BadInput, match="--engine flower needs Ray"):
    fluidair.run(engine="flower")
with pytest.raises(fluidair.BadInput, match="--ray-address needs Ray"):
    fluidair.compare(ray_address="127.0.0.1:1")
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert len(metrics(tmp_path / "run")) == 5


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_an_hdf5_file_that_is_open_elsewhere_is_read(tmp_path, mode):
    channels = np.arange(6).reshape(3, 2) + 1j
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["channels"] = channels
    with h5py.File(path, mode):
        problem = load_problem(path, samples=1, noise_power=1, max_power=1)
    np.testing.assert_array_equal(problem.channel.at(None), channels)


@pytest.mark.processes
def test_planners_give_the_same_plans_without_the_compiler():
    program = """
import numpy as np
from tests.support import small
for changes in (
    {"planner.effort": 1},
    {"planner.name": "joint", "planner.starts": 1},
    {"planner.effort": 1, "hardware.name": "ports", "hardware.ports": [2, 2]},
):
    scheduler = small(changes | {"users": 3, "array.antennas": 2}).scheduler()
    plan = scheduler.schedule(1, np.arange(3), np.full(3, 10.0), None).plan
    print(plan.error or plan.objective)
"""

    def errors(switch):
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program]
        settings = os.environ | {"NUMBA_DISABLE_JIT": switch}
        return [*map(float, subprocess.check_output(command, cwd=ROOT, env=settings).split())]

    assert errors("1") == pytest.approx(errors("0"), rel=1e-3)


@pytest.mark.slow
def test_a_channels_last_model_trains_as_a_plain_one(tmp_path):
    def network(memory_format):
        layers = nn.Conv2d(1, 3, 5, 3), nn.ReLU(), nn.Conv2d(3, 4, 3), nn.Flatten()
        return nn.Sequential(*layers, nn.Linear(144, 10)).to(memory_format=memory_format)

    tables = [
        metrics(
            run(tmp_path / str(number), {"model": lambda *_, f=form: network(f), "batching": on})
        )
        for number, (form, on) in enumerate(
            [
                (torch.contiguous_format, False),
                (torch.channels_last, False),
                (torch.channels_last, True),
            ]
        )
    ]
    for table in tables[1:]:
        np.testing.assert_allclose(table["test_loss"], tables[0]["test_loss"], 1e-5)


def test_the_memory_needed_counts_updates_and_saved_activations():
    need = memory.need_of(check_simulation(small({"model.name": "mlp", "model.width": 100})))
    assert need.update == 4 * (785 * 100 + 101 * 10)
    # Backward keeps each sample's input and its hidden layer.
    assert need.batch == 50 * 4 * (784 + 100)


@pytest.mark.slow
def test_a_run_that_cannot_fit_is_told_so_before_it_starts(tmp_path, monkeypatch):
    changes = SMALL | {"model.name": "mlp", "planner.name": "select_all"}
    need = memory.need_of(check_simulation(small(changes)))
    monkeypatch.setattr(memory, "usable_memory", lambda: need.total(5))
    with pytest.raises(fluidair.BadInput, match="each of the 6 selected users"):
        fluidair.run(None, changes, tmp_path / "run")
    with pytest.raises(fluidair.BadInput, match="each of the 6 selected users"):
        fluidair.compare(None, changes, ["select_all", "fpa"], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    few = changes | {"planner.name": "round_robin", "planner.count": 2}
    assert fluidair.run(None, few, tmp_path / "run").summary["status"] == "completed"
