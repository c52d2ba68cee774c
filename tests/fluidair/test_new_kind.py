"""A kind of hardware is one file, here `tests/new_kind.py`, and a line in `BUILT_IN`."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import fluidair
from channel_sim.hardware import BUILT_IN
from fluidair.tables.words import key_label, value_in_words
from ota_strategy import load_plan, load_problem, save_plan, save_problem
from tests.support import SMALL, small

LENS = {"hardware.name": "lens", "channel.model": "multipath", "channel.noise_dbm": -70}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "lens", "tests.new_kind:Lens")


def problem_for(changes=None):
    return small(LENS | (changes or {})).radio().problem(1, np.arange(6), np.ones(6), None)


def band_of(problem):
    return np.array([each.gains for each in problem.rows().subcarriers])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("subcarriers", [1, 3])
def test_its_problem_file_is_known_without_a_name_and_serves_a_run(suffix, subcarriers, tmp_path):
    problem = problem_for({"channel.subcarriers": subcarriers})
    save_problem(problem, path := tmp_path / f"problem{suffix}")
    assert band_of(problem).shape == (subcarriers, 6, 3, 4)
    for again in (load_problem(path), problem_for({"channel.file": path})):
        np.testing.assert_array_equal(band_of(again), band_of(problem))
    with pytest.raises(ValueError, match=r"give hardware\.name as lens"):
        problem_for({"channel.file": path, "hardware.name": "movable"})


def test_its_array_is_read_under_any_name_and_within_its_limit(tmp_path):
    gains, rest = problem_for().channel.gains, {"samples": 1, "noise_power": 1, "max_power": 1}
    np.savez(path := tmp_path / "site.npz", H=gains.T)
    problem = load_problem(path, hardware="lens", axes="antennas,beams,users", **rest)
    np.testing.assert_array_equal(problem.channel.gains, gains)
    np.savez(path, beam_channels=np.ones((6, 26, 4), complex))
    for too_large in (
        lambda: load_problem(path, **rest),
        lambda: problem_for({"hardware.beams": 26}),
    ):
        with pytest.raises(ValueError, match="beams x antennas must be from 1 to 100, not 104"):
            too_large()


def test_its_plans_count_from_one_for_matlab_and_need_not_list_their_controls(tmp_path):
    plan = problem_for().plan(np.ones(4), controls={"beams": [0, 2, 1, 0]})
    save_plan(plan, tmp_path / "plan.mat")
    assert loadmat(tmp_path / "plan.mat")["beams"].ravel().tolist() == [1, 3, 2, 1]
    save_plan(plan, path := tmp_path / "plan.json")
    fields = json.loads(path.read_text())
    del fields["controls"]
    path.write_text(json.dumps(fields))
    for name in ("plan.mat", "plan.json"):
        assert load_plan(tmp_path / name).controls["beams"].tolist() == [0, 2, 1, 0]


@pytest.mark.slow
def test_a_run_plans_for_it_and_draws_its_figure(tmp_path):
    settings = SMALL | LENS | {"rounds": 1, "planner.effort": 1}
    beams = fluidair.run("quickstart", settings, tmp_path, report=False).plans[1].controls["beams"]
    assert beams.any()
    figures = fluidair.load(tmp_path).figures
    assert {"beams", "gains"} <= set(figures.shown())
    assert figures["beams"].axes[0].lines[0].get_ydata().tolist() == beams.tolist()
    assert figures.files("beams")["csv"].decode().split() == ["beam", *map(str, beams)]
    assert value_in_words("hardware.name", "lens") == "Lens array"
    assert key_label("hardware.beams") == "Beams $B$"


@pytest.mark.processes
def test_the_files_of_movable_antennas_import_no_other_kind(tmp_path):
    changes = {"channel.subcarriers": 2, "channel.gain_error": 0.1, "array.max_travel": 1}
    radio = small(changes | {"array.spacing_rule": "euclidean"}).radio()
    layout = radio.array.layouts.fixed_layout(4)
    problem = radio.problem(1, np.arange(6), np.ones(6), layout)
    save_problem(problem, tmp_path / "problem.npz")
    save_plan(problem.plan(np.ones((2, 4)), layout), tmp_path / "plan.json")
    program = """
import sys
from ota_strategy import load_plan, load_problem, save_problem
save_problem(load_problem(sys.argv[1] + "/problem.npz"), sys.argv[1] + "/again.npz")
load_plan(sys.argv[1] + "/plan.json")
print(*(name for name in sys.modules if name.startswith("channel_sim.hardware.")))
"""
    command = [sys.executable, "-c", program, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["channel_sim.hardware.base"]
