"""The limits hold before memory is taken, and what a run within them writes can be read."""

import contextlib
import json
import tracemalloc
import zipfile

import numpy as np
import pytest

from channel_sim import MatrixChannel, limits
from channel_sim.files import Request, read_channel_file
from channel_sim.settings import ArraySettings, ChannelSettings
from ota_strategy import Problem, Radio, load_problem, save_problem
from server.preflight import check_radio
from tests.support import small

PATHS = {"channel.model": "multipath", "channel.paths": 1000, "array.antennas": 2}


@contextlib.contextmanager
def refused_at_once(cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{cause} must be from 1 to"):
            yield
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("hardware", "users", "subcarriers", "changes", "cause"),
    [
        ("movable", 400, 8192, {}, "subcarriers x users x antennas"),
        ("movable", 100, 256, PATHS, "subcarriers x users x paths"),
        ("both_ends", 100, 256, PATHS, "subcarriers x users x paths"),
        ("ports", 20, 1025, {"hardware.ports": 1024}, "subcarriers x users x ports"),
        ("ports", 9000, 1, PATHS | {"hardware.model": "paths"}, "users x ports x paths"),
        ("user_ports", 20, 8192, {}, "subcarriers x users x ports x antennas"),
        ("user_ports", 9000, 1, PATHS | {"hardware.model": "paths"}, "users x ports x paths"),
        ("surface", 100, 8192, {}, r"subcarriers x users x \(elements \+ antennas\)"),
        ("surface", 9000, 1, PATHS | {"hardware.elements": 9000}, r"\(users \+ antennas\)"),
        ("pinching", 400, 8192, {}, "subcarriers x users x antennas"),
        ("pinching", 20_000, 1, {"hardware.pinches": 128}, "users x guides x pinches"),
    ],
)
def test_drawn_channels(hardware, users, subcarriers, changes, cause):
    size = {"users": users, "array.antennas": 8, "channel.subcarriers": subcarriers}
    experiment = small({"hardware.name": hardware, "planner.name": "ideal"} | size | changes)
    radio = experiment.radio()
    with refused_at_once(cause):
        radio.true_subcarriers(1)


def headers_only(path, **shapes):
    """An .npz whose complex arrays have these shapes, and no values that could be read."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, shape in shapes.items():
            with archive.open(f"{name}.npy", "w") as entry:
                header = {"descr": "<c16", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(entry, header)
    return path


@pytest.mark.parametrize(
    ("shapes", "asked", "cause"),
    [
        ({"H": (300, 300, 250)}, {"axes": "users,antennas,subcarriers"}, "users x antennas"),
        ({"H": (300, 300)}, {"axes": "users,antennas", "subcarriers": 250}, "users x antennas"),
        ({"path_gains": (9, 2000), "directions": (9, 2000, 2)}, {}, "paths per user"),
        ({"port_channels": (20, 1024)}, {"subcarriers": 1025}, "users x ports"),
        ({"user_port_channels": (300, 300, 250)}, {}, "users x ports x antennas"),
        ({"channels": (20, 1024), "subcarrier_channels": (1025, 20, 1024)}, {}, "x channels"),
        (
            {"channels": (2000, 2), "surface_channels": (2000, 10**4), "surface_link": (10**4, 2)},
            {},
            r"\(users \+ antennas\)",
        ),
    ],
)
def test_files_are_judged_by_their_shapes(shapes, asked, cause, tmp_path):
    with pytest.raises(ValueError, match=f"{cause} must be from 1 to"):
        read_channel_file(headers_only(tmp_path / "h.npz", **shapes), Request(**asked))


def test_ports_that_sample_a_files_paths():
    changes = {"channel.file": "examples/paths.csv", "users": 10, "channel.subcarriers": 2048}
    with pytest.raises(ValueError, match="subcarriers x users x ports must be"):
        check_radio(small(changes | {"hardware.name": "ports", "hardware.ports": 1024}))


def test_a_channel_from_the_users_code():
    class Wide:
        def at_round(self, round_number):
            return MatrixChannel(np.ones((400, 8), complex))

    radio = Radio(ChannelSettings(subcarriers=8192), ArraySettings(8), source=Wide())
    with refused_at_once("the channel's gains"):
        radio.true_subcarriers(1)


def test_the_largest_arrays_and_plans_are_within_what_is_read():
    gains = max(
        limits.MAX_USERS * max(limits.MAX_ANTENNAS, limits.MAX_PATHS), limits.MAX_TABLE_ENTRIES
    )
    assert 16 * gains <= limits.MAX_ARRAY_BYTES
    longest = json.dumps([[-1.2345678901234567e-100] * 2] * 1000)
    weights = limits.MAX_SUBCARRIERS * limits.MAX_ANTENNAS
    assert len(longest) / 1000 * weights < limits.MAX_PLAN_FILE_BYTES


def test_a_problem_is_read_however_large_its_file(tmp_path, monkeypatch):
    problem = Problem(np.ones(30), MatrixChannel(np.full((30, 40), 1j)), 40, 1.0, 1.0)
    monkeypatch.setattr(limits, "MAX_CHANNEL_FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_ARRAY_BYTES", 16 * 30 * 40)
    save_problem(problem, tmp_path / "problem.npz")
    assert load_problem(tmp_path / "problem.npz").fingerprint == problem.fingerprint
