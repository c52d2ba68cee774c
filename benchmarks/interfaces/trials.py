"""Monte Carlo trials: what a further one costs in a whole comparison, on one core."""

import time
from functools import partial

import numpy as np

import fluidair
from benchmarks.interfaces.bench import Bench, Settings
from benchmarks.interfaces.calls import processor_seconds
from benchmarks.interfaces.case import Case, Pair

_AIRCOMP = {"users": 20, "array.antennas": 1, "channel.model": "rayleigh", "channel.noise_dbm": -80}
_AIRCOMP |= {"planner": "select_all", "transmission": "mmse"}
_SCRIPT = "a trial of the plain script"
_PORTS = {"array.region": [2, 0], "array.spacing": [0.5, 0], "hardware.ports": 20}
_PATHS = {"channel.model": "multipath", "array.antennas": 4}


def plain_script(trials: int, users: int = 20, noise: float = 1e-11, power: float = 1e-3) -> float:
    """The mean of the least MSE with one antenna, as a researcher would work it out in NumPy."""
    rng, total, block = np.random.default_rng(0), 0.0, 4096
    for _ in range(trials // block):
        losses = 10**-3.344 * rng.uniform(10, 100, (block, users)) ** -3.522
        channels = rng.normal(size=(block, users, 2)) @ [1, 1j] * np.sqrt(losses / 2)
        gains = np.sort(np.sqrt(power) * abs(channels), axis=1)
        scales = (gains.cumsum(axis=1) / users / ((gains**2).cumsum(axis=1) + noise / 2)).max(
            axis=1
        )
        shortfalls = np.maximum(0, 1 / users - scales[:, None] * gains)
        total += ((shortfalls**2).sum(axis=1) + scales**2 * noise / 2).sum()
    return total / (trials // block * block)


def _compared(bench: Bench, settings: Settings, trials: int) -> fluidair.ComparisonResult:
    changes = _AIRCOMP | dict(settings)
    options = {"out": bench.folder(), "jobs": 1, "progress": False, "report": False}
    return fluidair.compare("paper-mnist", changes, [changes["planner"]], trials=trials, **options)


def _further_trial(bench: Bench, settings: Settings, trials: int) -> float:
    """The time that a comparison of twice as many `trials` takes more, for each of them."""
    _compared(bench, settings, 2)
    few, many = (
        processor_seconds(partial(_compared, bench, settings, n)) for n in (trials, 2 * trials)
    )
    return (many - few) / trials


def _against_script(settings: Settings, trials: int, bench: Bench) -> Pair:
    turns = [
        (
            _further_trial(bench, settings, trials),
            processor_seconds(partial(plain_script, 2**19)) / 2**19,
        )
        for _ in range(3)
    ]
    return Pair(*np.median(turns, axis=0).tolist())


def _many_users(bench: Bench) -> Pair:
    few, many = (_further_trial(bench, {"users": n}, 40_000_000 // n) for n in (20, 2000))
    return Pair(many, 100 * few)


def _beyond_planner(settings: Settings, bench: Bench) -> Pair:
    """A searching planner's trial, without that planner's own time."""
    settings, trials = {"planner": "fpa", "planner.effort": 1, **settings}, 400
    _compared(bench, settings, 2)

    def beyond(count: int) -> float:
        started = time.perf_counter()
        planning = float(_compared(bench, settings, count).summary["plan_seconds"][0])
        return time.perf_counter() - started - count * planning

    return Pair((beyond(3 * trials) - beyond(trials)) / (2 * trials), 1e-3)


def _memory(bench: Bench) -> Pair:
    arguments = "--trials=1e7", "--planners=select_all,pdd", "--jobs=1", "--out", bench.folder()
    return Pair(
        max(bench.fluidair("compare", *arguments, settings=_AIRCOMP).resident), 1e9, "bytes"
    )


def _in_blocks(name: str, settings: Settings, trials: int, target: float | None = None) -> Case:
    return Case(f"trials/{name}", _SCRIPT, partial(_against_script, settings, trials), target)


def _one_by_one(name: str, settings: Settings) -> Case:
    return Case(f"trials/beyond-{name}", "a millisecond", partial(_beyond_planner, settings), 1)


CASES = [
    _in_blocks("everyone", {}, 2_000_000, target=1.43),
    _in_blocks("pdd", {"planner": "pdd"}, 300_000),
    _in_blocks("imperfect-csi", {"channel.gain_error": 0.1}, 200_000),
    _in_blocks("eigen", {"planner": "eigen", "array.antennas": 4}, 100_000),
    _in_blocks("mrt", {"planner": "mrt", "array.antennas": 4}, 50_000),
    _in_blocks("ports", {"planner": "pdd", "hardware": "ports"} | _PORTS, 25_000),
    _in_blocks("user-ports", {"planner": "strongest_port", "hardware": "user_ports"}, 25_000),
    Case("trials/2000-users", "100 trials of 20 users", _many_users),
    _one_by_one("small", _PATHS),
    _one_by_one("large", _PATHS | {"users": 100, "array.antennas": 16}),
    _one_by_one("surface", {"hardware": "surface", "array.antennas": 4}),
    _one_by_one(
        "16-subcarriers", _PATHS | {"channel.subcarriers": 16, "channel.delay_spread_ns": 100}
    ),
    Case("trials/ten-million", "a gigabyte", _memory, 1),
]
