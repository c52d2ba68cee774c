"""Runs on Flower's Simulation Runtime, by the clock, against the same on the `local` engine."""

import time
from functools import partial

from benchmarks.interfaces.bench import CHECKOUT, Bench, Cost, cost_of
from benchmarks.interfaces.case import Case
from benchmarks.interfaces.commands import in_turns, on_mnist, run
from fluidair.engines.environment import program
from fluidair.engines.simulation import simulation_superlink
from server.storage.run_folder import RunFolder

_LOCAL = "`--engine local`"
# A new bundle would first compile the search, which this planner does without.
_PLANNER = "mrt"


def _flwr_run(bench: Bench) -> Cost:
    """The quickstart by `flwr run .`, with the start and the end of its SuperLink."""
    out, started = bench.folder(), time.perf_counter()
    with simulation_superlink(bench.folder()) as superlink:
        command = [program("flwr", superlink.environment), "run", str(CHECKOUT), superlink.name]
        nodes = "--federation-config", "num-supernodes=20 client-resources-num-cpus=1"
        config = f"--run-config=out='{out}' planner.name='{_PLANNER}'"
        cost_of([*command, "--stream", *nodes, config], superlink.environment)
    # `flwr run` exits with 0 whatever became of the run.
    if RunFolder(out).read_summary().get("status") != "completed":
        raise RuntimeError("the run of `flwr run` did not complete")
    return Cost(time.perf_counter() - started, [])


def _quickstart(bench: Bench) -> Cost:
    return run(bench, f"--set=planner={_PLANNER}")


def _paper_mnist(engine: str, bench: Bench) -> Cost:
    return on_mnist(bench, "run", f"--engine={engine}")


CASES = [
    Case(
        "flower/paper-mnist",
        _LOCAL,
        partial(in_turns, partial(_paper_mnist, "flower"), partial(_paper_mnist, "local"), 1),
        target=4,
    ),
    Case("flower/flwr-run-quickstart", _LOCAL, partial(in_turns, _flwr_run, _quickstart, 1)),
]
