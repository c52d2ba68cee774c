"""`channel.file` in runs and comparisons."""

import numpy as np
import pytest
from scipy.io import savemat

from channel_sim.streams import complex_normal
from ota_strategy import load_problem
from server.preflight import check_radio
from tests.support import fluidair, metrics, run, sets, small

# Antennas, users and draws. The quickstart's region has no room for 40 antennas.
H = 1e-3 * complex_normal(np.random.default_rng(0), 40, 6, 3)


@pytest.fixture
def settings(tmp_path):
    savemat(tmp_path / "draws.mat", {"H": H})
    file = {"channel.file": tmp_path / "draws.mat", "channel.axes": "antennas,users,draws"}
    return file | {"users": 6, "array.antennas": 40}


def gains(settings, round_number=1):
    users = np.arange(settings["users"])
    return small(settings).radio().problem(round_number, users, users + 1, None).channel.gains


def test_a_seed_takes_its_draw_unless_one_is_named(settings):
    for seed in range(3):
        np.testing.assert_array_equal(gains(settings | {"seed": seed}), H[..., seed].T)
    np.testing.assert_array_equal(gains(settings | {"seed": 7, "channel.draw": 1}), H[..., 1].T)
    first_two = {"users": 2, "channel.axes": ["antennas", "users", "draws"]}
    np.testing.assert_array_equal(gains(settings | first_two), H[:, :2, 0].T)


def test_an_axis_of_rounds_gives_each_round_its_channel(settings, tmp_path):
    settings |= {"channel.axes": "antennas,users,rounds", "rounds": 3, "planner": "mrt"}
    for index in range(3):
        np.testing.assert_array_equal(gains(settings, index + 1), H[..., index].T)
    assert metrics(run(tmp_path / "run", settings))["objective"].nunique() == 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seed": 3}, "holds 3 draws"),
        ({"channel.draw": 3}, "draws 0 to 2"),
        ({"channel.axes": "antennas,users,rounds"}, "set rounds to 3"),
        ({"channel.axes": None}, "Give channel.axes as antennas,users,draws for independent"),
        ({"channel.axes": None, "channel.subcarriers": 3}, "as antennas,users,subcarriers for"),
        (
            {"array.antennas": 8, "channel.axes": None},
            "does not fit users = 6 and array.antennas = 8",
        ),
        ({"channel.file": None, "channel.variable": "H"}, "set channel.file too"),
        ({"channel.file": None, "channel.axes": None}, "too small for 40 antennas"),
    ],
)
def test_what_the_file_cannot_give_is_refused_before_the_run(settings, changes, cause):
    with pytest.raises(ValueError, match=cause):
        check_radio(small(settings | changes))


def test_no_fixed_array_is_held_to_a_region():
    assert gains({"channel.model": "rayleigh", "users": 2, "array.antennas": 40}).shape == (2, 40)


@pytest.mark.processes
def test_each_draw_of_a_comparison_has_its_own_channel(settings, tmp_path):
    command = ["compare", *sets(settings), "--planners", "mrt", "--plan-only", "--jobs", 1]
    refused = fluidair(*command, "--draws", 4, "--out", tmp_path / "out", status=2)
    assert "holds 3 draws" in refused.stderr
    done = fluidair(*command, "--draws", 3, "--out", tmp_path / "out")
    assert "40 antennas x 6 users x 3 draws, and seed k takes draw k" in done.stdout
    for seed in range(3):
        problem = load_problem(tmp_path / f"out/runs/mrt/seed-{seed}/problem.npz")
        np.testing.assert_array_equal(problem.channel.gains, H[..., seed].T)
