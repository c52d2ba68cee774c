"""What robust and wideband plans cost beside plain ones. Prints Markdown tables.

    python -m benchmarks.rows [robust] [wideband] [growth]

Times are processor time on one thread, after a warm-up. Each ratio is the median over three
problems, of two plans that are made one after the other.
"""

import sys
import time
import tracemalloc
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from benchmarks.hardware_problems import FAMILIES
from configs.loader import load_experiment
from ota_strategy import Problem, make_planner, make_scheme, solve

Settings = dict[str, Any]

SEEDS = 3
_PATHS = {"channel.model": "multipath"}
_QUIET = {"channel.noise_dbm": -60}
_SMALL = {"users": 20, "array.antennas": 8, "array.region": 6, "channel.noise_dbm": -40}
_ANGLES, _GAINS = {"channel.angle_error_deg": 1}, {"channel.gain_error": 0.2}
_SAMPLED = FAMILIES["ports-50dbm"] | _PATHS | {"hardware.model": "paths"}
_OTHERS = ("ports-50dbm", "user-ports", "surface-near", "pinching-four-guides")
ROBUST: dict[str, tuple[str, Settings]] = {
    "the paper's, -20 dBm": ("pdd", _ANGLES),
    "the paper's, -60 dBm": ("pdd", _ANGLES | _QUIET),
    "five paths, -60 dBm": ("pdd", _ANGLES | _QUIET | _PATHS),
    "20 users, 8 antennas": ("pdd", _ANGLES | _SMALL),
    "rayleigh": ("pdd", _GAINS | _QUIET | {"channel.model": "rayleigh"}),
    "both-ends": ("pdd", _ANGLES | FAMILIES["both-ends"]),
    "ports that sample paths": ("pdd", _ANGLES | _SAMPLED),
    **{family: ("pdd", _GAINS | FAMILIES[family]) for family in _OTHERS},
    "the paper's, -60 dBm, for mmse": ("joint", _ANGLES | _QUIET),
}
WIDEBAND: dict[str, tuple[str, Settings]] = {
    "five paths, -20 dBm": ("pdd", _PATHS),
    "five paths, -60 dBm": ("pdd", _PATHS | _QUIET),
    "20 users, 8 antennas": ("pdd", _PATHS | _SMALL),
    "fixed array, -20 dBm": ("fpa", _PATHS),
    "fixed array, -60 dBm": ("fpa", _PATHS | _QUIET),
    "fixed array, 20 users": ("fpa", _PATHS | _SMALL),
    **{family: ("pdd", FAMILIES[family]) for family in (*_OTHERS, "both-ends")},
    "five paths, -60 dBm, for mmse": ("joint", _PATHS | _QUIET),
}


def band(subcarriers: int) -> Settings:
    return {"channel.subcarriers": subcarriers, "channel.delay_spread_ns": 100}


def generate(settings: Settings, seed: int, planner: str = "pdd") -> Problem:
    experiment = load_experiment("paper-mnist", settings | {"seed": seed})
    users = np.arange(experiment.users)
    problem = experiment.radio().problem(1, users, np.full(len(users), 270.0), None)
    return replace(problem, scheme=make_scheme("mmse")) if planner == "joint" else problem


def seconds(problem: Problem, planner: str, robust: bool = False) -> float:
    started = time.process_time()
    solve(problem, make_planner(planner, robust=robust))
    return time.process_time() - started


def ratios(cases: dict[str, tuple[str, Settings]], heading: str, more: Settings) -> None:
    print(f"| Problem | Planner | Plain (s) | {heading} (s) | Ratio |\n" + "|---" * 5 + "|")
    for name, (planner, settings) in cases.items():
        pairs = []
        for seed in range(-1, SEEDS):
            plain, other = (generate(s, abs(seed), planner) for s in (settings, settings | more))
            pairs.append((seconds(plain, planner), seconds(other, planner, robust=True)))
        plains, others = zip(*pairs[1:], strict=True)
        cells = f"{median(plains):.2f} | {median(others):.2f}"
        ratio = median(other / plain for plain, other in pairs[1:])
        print(f"| {name} | `{planner}` | {cells} | {ratio:.1f} |", flush=True)


def growth() -> None:
    print("| Subcarriers | `pdd` (s) | `fpa` (s) | MB |\n" + "|---" * 4 + "|")
    for subcarriers in (64, 256, 1024, 2048):
        settings = _PATHS | band(subcarriers)
        times = [seconds(generate(settings, 0), planner) for planner in ("pdd", "fpa")]
        tracemalloc.start()
        solve(generate(settings, 0), make_planner("pdd", effort=1))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {subcarriers:,} | {times[0]:.1f} | {times[1]:.1f} | {peak:.0f} |", flush=True)


def main() -> None:
    parts = sys.argv[1:] or ["robust", "wideband", "growth"]
    if "robust" in parts:
        ratios(ROBUST, "Robust", {})
    if "wideband" in parts:
        ratios(WIDEBAND, "64 subcarriers", band(64))
    if "growth" in parts:
        growth()


if __name__ == "__main__":
    main()
