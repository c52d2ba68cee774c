"""The problems of the planner benchmark: seven generated families, or a folder of files."""

import csv
from pathlib import Path

import numpy as np

from channel_sim.geometry import Region
from channel_sim.propagation.models import RandomChannels
from channel_sim.settings import ChannelModel, ChannelSettings, watts
from ota_strategy.files.problem_file import load_problem
from ota_strategy.problem import Problem

FAMILIES: dict[str, tuple[ChannelModel, float]] = {
    "fixed-20dbm": ("rayleigh", -20),
    "fixed-50dbm": ("rayleigh", -50),
    "fixed-70dbm-uneven": ("rayleigh", -70),
    "los-20dbm": ("los", -20),
    "los-60dbm": ("los", -60),
    "multipath-20dbm": ("multipath", -20),
    "multipath-60dbm-uneven": ("multipath", -60),
}

Families = dict[str, dict[str, Problem]]


def generate(
    family: str,
    seed: int,
    *,
    users: int = 100,
    antennas: int | None = None,
    correlation: float = 1.0,
    round_number: int = 1,
) -> Problem:
    model, noise_dbm = FAMILIES[family]
    antennas = antennas or (8 if model == "multipath" else 16)
    samples = np.full(users, 270.0)
    if family.endswith("uneven"):
        samples = np.ceil(200 * np.random.default_rng(seed).lognormal(0, 0.8, users))
    region = None
    if model == "los":
        region = Region((0.75 * antennas, 0.75 * antennas))
    elif model == "multipath":
        region = Region((4.0, 4.0), rule="euclidean")
    source = RandomChannels(ChannelSettings(model, correlation=correlation), users, antennas, seed)
    channel = source.at_round(round_number)
    return Problem(samples, channel, antennas, watts(noise_dbm), watts(0), region)


def generated(draws: int) -> Families:
    return {
        family: {f"{family}-{seed}": generate(family, seed) for seed in range(draws)}
        for family in FAMILIES
    }


def from_folder(folder: Path) -> tuple[Families, dict[str, float]]:
    """Files named FAMILY-NUMBER.npz, and `best_known` from a `reference.csv` if there is one."""
    families: Families = {}
    for path in sorted(folder.glob("*.npz")):
        families.setdefault(path.stem.rsplit("-", 1)[0], {})[path.stem] = load_problem(path)
    if not (folder / "reference.csv").exists():
        return families, {}
    with (folder / "reference.csv").open(newline="") as table:
        return families, {row["problem"]: float(row["best_known"]) for row in csv.DictReader(table)}
