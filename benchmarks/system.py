"""Speed and memory of whole commands, as ratios measured side by side. Run it on a quiet machine.

python benchmarks/system.py {commands,savings,engines,cores,growth,rounds} [--data DIR]
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

FLUIDAIR = str(Path(sys.executable).with_name("fluidair"))


class Cost(NamedTuple):
    """`megabytes` is the resident memory of the command's own process, by tenth of a second."""

    seconds: float
    megabytes: list[float]
    timings: dict[str, float]


def measure(*arguments: str, cores: set[int] | None = None, **settings: object) -> Cost:
    """Run one command into a scratch folder. In `settings`, __ stands for a dot."""
    sets = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items() if value]
    with tempfile.TemporaryDirectory() as out:
        started, megabytes = time.perf_counter(), []
        process = psutil.Popen(
            [FLUIDAIR, *arguments, *sets, "--out", out],
            stdout=subprocess.DEVNULL,
            preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                megabytes.append(process.memory_info().rss / 1e6)
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit(f"fluidair {' '.join(arguments)} failed")
        summary = Path(out, "summary.json")
        timings = json.loads(summary.read_text())["timings"] if summary.exists() else {}
    return Cost(seconds, megabytes, timings)


def commands(data: str | None) -> None:
    cases = {
        "the quickstart": ("run",),
        "paper-mnist": ("run", "paper-mnist"),
        "10,000 plans of mrt": (
            "compare",
            "paper-mnist",
            "--plan-only",
            "--planners=mrt",
            "--draws=10000",
        ),
    }
    for name, arguments in cases.items():
        folder = data if "paper-mnist" in arguments else None
        cost = sorted(measure(*arguments, data__dir=folder) for _ in range(3))[1]
        print(f"{name}: {cost.seconds:.1f} s, {max(cost.megabytes):.0f} MB, {cost.timings}")


def savings(data: str | None) -> None:
    """What one setting or flag changes in a run of paper-mnist: the medians of three turns."""
    for flag in ("--set=evaluation.train_loss_every=0", "--set=batching=false", "--no-report"):
        turns = [
            [
                measure("run", "paper-mnist", *extra, data__dir=data).seconds
                for extra in ((), [flag])
            ]
            for _ in range(3)
        ]
        usual, changed = map(statistics.median, zip(*turns, strict=True))
        print(f"{usual:.1f} s, and with {flag} {changed:.1f} s: {changed / usual:.2f}x")


def engines(data: str | None) -> None:
    local, flower = (
        measure("run", "paper-mnist", "--engine", engine, data__dir=data)
        for engine in ("local", "flower")
    )
    print(f"local: {local.seconds:.1f} s, {max(local.megabytes):.0f} MB")
    print(f"flower: {flower.seconds:.1f} s, {flower.seconds / local.seconds:.1f}x")


def cores(data: str | None) -> None:
    first, second = sorted(os.sched_getaffinity(0))[:2]
    arguments = ("compare", "paper-mnist", "--draws", "2", "--set", "rounds=50")
    one, two = (measure(*arguments, cores=c, data__dir=data) for c in ({first}, {first, second}))
    print(f"one core: {one.seconds:.0f} s, two: {two.seconds:.0f} s")
    print(f"{one.seconds / two.seconds:.2f}x (target: 1.6)")


def growth(data: str | None) -> None:
    """Everyone transmits, so that the server has the most to do."""
    common = {"data__dir": data, "rounds": 5, "planner": "coherent", "data__samples_per_user": 50}
    cases = {
        "100 users, 7,850 parameters": {},
        "1,000 users, 7,850 parameters": {"users": 1000},
        "100 users, 100,180 parameters": {"model": "mlp", "model__width": 126},
        "100 users, 1,001,710 parameters": {"model": "mlp", "model__width": 1260},
    }
    for name, changes in cases.items():
        cost = measure("run", "paper-mnist", cores=None, **common, **changes)
        per_round = (
            sum(cost.timings[stage] for stage in ("clients", "aggregation", "evaluation")) / 5
        )
        print(f"{name}: {per_round:.2f} s a round, {max(cost.megabytes):.0f} MB at the peak")


def rounds(data: str | None) -> None:
    short, long = (
        measure("run", rounds=count, channel__correlation=0.99, planner="fpa")
        for count in (100, 1000)
    )
    # Not the peak, which comes while the process exits, and is seen only by chance.
    low, high = (cost.megabytes[len(cost.megabytes) * 3 // 4] for cost in (short, long))
    print(f"100 rounds: {low:.0f} MB, 1,000 rounds: {high:.0f} MB, {high / low:.3f}x")


if __name__ == "__main__":
    benchmarks = {
        function.__name__: function
        for function in (commands, savings, engines, cores, growth, rounds)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=benchmarks)
    parser.add_argument("--data", help="a folder with MNIST; it is downloaded otherwise")
    options = parser.parse_args()
    measure("run", "paper-mnist", rounds=1, data__dir=options.data)  # Fills the caches.
    for name in options.names:
        benchmarks[name](options.data)
