"""The problems of the hardware benchmark: eight generated families."""

from typing import Any

import numpy as np

from configs.loader import load_experiment
from ota_strategy.problem import Problem

_PLANE = {"array.spacing_rule": "euclidean", "array.antennas": 4}
_SURFACE = {"hardware.name": "surface", "users": 40, "array.antennas": 5}
_SURFACE |= {"channel.power_dbm": 20, "channel.noise_dbm": -70}
_ROOM = {"hardware.name": "pinching", "channel.noise_dbm": -55}
_AT_50_DBM = {"users": 50, "channel.noise_dbm": -50}
FAMILIES: dict[str, dict[str, Any]] = {
    "ports-20dbm": {"hardware.name": "ports", "hardware.ports": 64, "array.region": 2} | _PLANE,
    "ports-50dbm": {"hardware.name": "ports", "hardware.ports": 256, "array.region": 4}
    | (_PLANE | _AT_50_DBM | {"array.antennas": 8}),
    "user-ports": {"hardware.name": "user_ports", "array.antennas": 4} | _AT_50_DBM,
    "both-ends": {"hardware.name": "both_ends", "channel.model": "multipath", "array.region": 4}
    | (_PLANE | _AT_50_DBM),
    "surface-near": _SURFACE,
    "surface-far": _SURFACE | {"hardware.far_share": 0.5},
    "pinching-four-guides": _ROOM | {"users": 30, "array.antennas": 4},
    "pinching-one-guide": _ROOM
    | {"users": 20, "array.antennas": 1, "hardware.pinches": 8, "hardware.room_length_m": 20},
}


def generate(family: str, seed: int, changes: dict[str, Any] | None = None) -> Problem:
    experiment = load_experiment("paper-mnist", FAMILIES[family] | {"seed": seed} | (changes or {}))
    samples = np.full(experiment.users, 270.0)
    if family == "surface-far":
        samples = np.random.default_rng(seed).uniform(100, 2000, experiment.users).round()
    return experiment.radio().problem(1, np.arange(experiment.users), samples, None)
