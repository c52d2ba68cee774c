"""Whole commands against those of an earlier commit, in turns. Run it on a quiet machine.

python benchmarks/release.py NAME... [--data DIR] [--commit REV] [--draws N]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
_ROUND_ENDS = """
import json, logging, pathlib, sys, time
from configs.loader import load_experiment
from fluidair.engines.local import train_locally
from server.storage.run_folder import RunFolder
logging.disable(logging.INFO)
experiment, ends = load_experiment("paper-mnist", json.loads(sys.argv[1])), []
folder = RunFolder(pathlib.Path(sys.argv[2]))
train_locally(experiment, folder, False, lambda row: ends.append(time.perf_counter()))
print(ends)
"""


def python_in(tree: Path, *arguments: str) -> bytes:
    """What Python prints, run on the source in `tree`."""
    # Both trees keep their bytecode, as an installed package does.
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output([sys.executable, "-P", *arguments], env=environment)


def timed(tree: Path, *arguments: str) -> tuple[float, float]:
    """The seconds of one command from the source in `tree`, and those that its planners took."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        python_in(tree, "-m", "fluidair", *arguments, "--out", out)
        seconds = time.perf_counter() - started
        plans = Path(out).rglob("round-*.json")
        return seconds, sum(json.loads(plan.read_text())["seconds"] for plan in plans)


def medians(measure: Callable[[Path], float], old: Path, turns: int) -> list[float]:
    """Of the old tree and of this one."""
    values = [[measure(tree) for tree in (old, ROOT)] for _ in range(turns)]
    return [statistics.median(of_tree) for of_tree in zip(*values, strict=True)]


def quickstart(old: Path, options: argparse.Namespace) -> None:
    before, now = medians(lambda tree: timed(tree, "run")[0], old, turns=9)
    print(f"quickstart: {before:.1f} s, now {now:.1f} s: {before / now:.2f}x (target: 2)")


def compare(old: Path, options: argparse.Namespace) -> None:
    arguments = ["compare", "paper-mnist", "--draws", str(options.draws)]
    arguments += ["--set", f"data.dir={options.data}"] if options.data else []
    before, now = (timed(tree, *arguments)[0] for tree in (old, ROOT))
    print(f"compare paper-mnist: {before:.0f} s, now {now:.0f} s: {before / now:.2f}x (target: 3)")


def plans(old: Path, options: argparse.Namespace) -> None:
    """The difference of two sizes leaves out what a command costs whatever its size."""
    arguments = ["compare", "paper-mnist", "--plan-only", "--planners", "mrt", "--jobs", "1"]
    few, many = 20, 620

    def cost(tree: Path) -> float:
        short, long = (timed(tree, *arguments, "--draws", str(draws)) for draws in (few, many))
        return 1e3 * (long[0] - long[1] - short[0] + short[1]) / (many - few)

    before, now = medians(cost, old, turns=5)
    print(f"--plan-only: {before:.1f} ms a draw beyond the plan, now {now:.1f} (target: 10)")


def round_seconds(tree: Path, settings: dict[str, Any]) -> float:
    """The median over the rounds of one run, from the source in `tree`."""
    with tempfile.TemporaryDirectory() as out:
        ends = json.loads(python_in(tree, "-c", _ROUND_ENDS, json.dumps(settings), out))
    return float(statistics.median(later - earlier for earlier, later in pairwise(ends)))


def models(old: Path, options: argparse.Namespace) -> None:
    """Seconds a round with everyone transmitting."""
    common = {"planner": "mrt", "channel.noise_dbm": None, "data.dir": options.data}
    for model, rounds in (("mlp", 15), ("cnn", 5)):
        settings = common | {"model": model, "rounds": rounds}
        before, now = medians(partial(round_seconds, settings=settings), old, turns=5)
        print(f"{model}: {before:.2f} s a round, now {now:.2f}: {before / now:.2f}x (target: 1)")


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (quickstart, compare, plans, models)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=benchmarks)
    parser.add_argument("--data", help="a folder with MNIST; it is downloaded otherwise")
    parser.add_argument("--commit", default="8463782")
    parser.add_argument("--draws", type=int, default=16, help="of the comparison")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        source = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=source, check=True)
        for tree in (Path(scratch), ROOT):
            timed(tree, "run", "--set", "rounds=1")  # Compiles the planner.
        for name in options.names:
            benchmarks[name](Path(scratch), options)
