"""Whole commands, by the clock, against starting Python with the two libraries that all need."""

import statistics
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from benchmarks.interfaces.bench import Bench, Cost, cost_of
from benchmarks.interfaces.case import Case, Pair

_IMPORTS = "`import torch, flwr`"
_Command = Callable[[Bench], Cost]


def run(bench: Bench, *arguments: str) -> Cost:
    """`fluidair run` into a new folder."""
    return bench.fluidair("run", *arguments, "--out", bench.folder())


def on_mnist(bench: Bench, command: str, *arguments: str) -> Cost:
    """`fluidair run` or `compare` on paper-mnist, into a new folder."""
    where = "--out", bench.folder()
    return bench.fluidair(command, "paper-mnist", *arguments, *where, settings=bench.with_mnist({}))


@cache
def stored_run(bench: Bench) -> Path:
    """The folder of a short run of paper-mnist. Making it fills the caches of code and data."""
    out = bench.folder()
    bench.fluidair("run", "paper-mnist", "--out", out, settings=bench.with_mnist({"rounds": 5}))
    return out


def in_turns(command: _Command, reference: _Command, turns: int, bench: Bench) -> Pair:
    """The median seconds of two commands that take turns."""
    stored_run(bench)
    seconds = [(command(bench).seconds, reference(bench).seconds) for _ in range(turns)]
    return Pair(*map(statistics.median, zip(*seconds, strict=True)))


def _imports(bench: Bench) -> Cost:
    return cost_of([sys.executable, "-c", "import torch, flwr"])


def _resume(bench: Bench) -> Cost:
    return bench.fluidair("run", "--resume", "--out", stored_run(bench), "--set=rounds=6")


def _report(bench: Bench) -> Cost:
    return bench.fluidair("report", stored_run(bench))


def _plan(bench: Bench) -> Cost:
    plan = bench.folder() / "plan.json"
    return bench.fluidair("plan", stored_run(bench) / "problem.npz", "--out", plan)


def _mnist(*arguments: str) -> _Command:
    return lambda bench: on_mnist(bench, *arguments)


def _case(name: str, command: _Command, turns: int = 1, target: float | None = None) -> Case:
    return Case(f"command/{name}", _IMPORTS, partial(in_turns, command, _imports, turns), target)


_SHORT_STUDY = "compare", "--draws=2", "--set=rounds=50"
CASES = [
    _case("quickstart", run, turns=5, target=2.5),
    _case("quickstart-no-report", lambda bench: run(bench, "--no-report")),
    _case("own-model", lambda bench: run(bench, "examples/my_task.yaml")),
    _case("paper-mnist", _mnist("run")),
    _case("paper-mnist-no-train-loss", _mnist("run", "--set=evaluation.train_loss_every=0")),
    _case("paper-mnist-not-batched", _mnist("run", "--set=batching=false")),
    _case("resume", _resume),
    _case("report", _report),
    _case("plan", _plan),
    _case("compare", _mnist("compare", "--draws=2"), target=20),
    _case("compare-plan-only", _mnist("compare", "--plan-only", "--planners=mrt", "--draws=1000")),
    Case(
        "command/compare-all-cores",
        "`--jobs 1`",
        partial(in_turns, _mnist(*_SHORT_STUDY), _mnist(*_SHORT_STUDY, "--jobs=1"), 1),
        target=0.625,
    ),
]
