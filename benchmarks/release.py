"""The planners' quality and time against an earlier commit's, in one run. Prints a Markdown table.

    python -m benchmarks.release [--commit 83d7f99] [GROUP ...]

Each checkout plans in a process of its own, on one thread, and the two take turns on each problem.
Both start with an empty cache of compiled code. The exit status is 1 if a target is missed.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from statistics import geometric_mean, stdev
from typing import Any, NamedTuple

from benchmarks import hardware_problems, planner_problems, rows

ROOT = Path(__file__).resolve().parent.parent
# Draws below this one were used to tune the search.
FIRST_DRAW = 1000
COMPILING_TARGET = 1.5

Request = dict[str, Any]


class Group(NamedTuple):
    """Some families of problems, how many of each are drawn, and the speed-up that is aimed at."""

    families: dict[str, Request]
    draws: int
    target: float | None


def groups() -> dict[str, Group]:
    paper = {name: {"family": name} for name in planner_problems.FAMILIES}
    fixed = {name: each for name, each in paper.items() if name.startswith("fixed")}
    movable = {name: each for name, each in paper.items() if name not in fixed}
    joint = {
        f"{name}, {scheme}": paper[name] | {"planner": "joint", "scheme": scheme}
        for name in ("los-60dbm", "multipath-20dbm")
        for scheme in ("mmse", "coherent")
    }
    hardware = {name: {"settings": each} for name, each in hardware_problems.FAMILIES.items()}

    def configured(cases: dict[str, tuple[str, Request]], more: Request) -> dict[str, Request]:
        return {
            name: {"settings": settings | more, "planner": planner, "options": {"robust": True}}
            for name, (planner, settings) in cases.items()
            if planner != "joint"
        }

    return {
        "fixed": Group(fixed, 60, 2.5),
        "movable": Group(movable, 48, 1.5),
        "joint": Group(joint, 8, 1.5),
        "hardware": Group(hardware, 10, 2),
        "wideband": Group(configured(rows.WIDEBAND, rows.band(64)), 2, 2),
        "robust": Group(configured(rows.ROBUST, {}), 2, None),
    }


class Worker:
    """A process that plans with the checkout in `folder`."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        cache = stack.enter_context(tempfile.TemporaryDirectory())
        variables = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
        environment = os.environ | variables | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", ROOT / "benchmarks/release_worker.py"]
        pipes: Request = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))

    def plan(self, request: Request) -> tuple[float, float]:
        """The plan's cost, and its seconds."""
        assert self._process.stdin and self._process.stdout
        usual = {"planner": "pdd", "options": {}, "scheme": None, "draw": 0}
        print(json.dumps(usual | request), file=self._process.stdin, flush=True)
        cost, seconds = json.loads(self._process.stdout.readline())
        return cost, seconds

    def compile(self) -> float:
        """The seconds by which the first small plans of all kinds take longer than later ones."""
        small, quick = {"users": 6, "array.antennas": 2}, {"options": {"effort": 1, "robust": True}}
        kinds = [{}, rows.band(4), {"channel.angle_error_deg": 1}]
        kinds += hardware_problems.FAMILIES.values()
        requests = [{"settings": each | small} | quick for each in kinds]
        requests += [{"settings": small, "planner": name} for name in ("ao", "pso", "aps", "gibbs")]
        requests += [{"settings": e | small, "planner": "joint", "scheme": "mmse"} for e in kinds]
        first, later = (sum(self.plan(each)[1] for each in requests) for _ in range(2))
        return first - later


def compared(old: Worker, new: Worker, requests: list[Request]) -> tuple[list[float], float, float]:
    """For each request the new cost over the old; and the old and the new seconds."""
    pairs = [(old.plan(request), new.plan(request)) for request in requests]
    ratios = [after[0] / before[0] for before, after in pairs]
    before, after = (geometric_mean(pair[side][1] for pair in pairs) for side in (0, 1))
    return ratios, before, after


def print_row(name: str, ratios: list[float], old: float, new: float, target: float | None) -> None:
    error = stdev(map(math.log, ratios)) / math.sqrt(len(ratios)) if ratios else 0
    quality = f"{geometric_mean(ratios):.3f} ± {error:.3f}" if ratios else ""
    cells = [name, quality, f"{old:.3g}", f"{new:.3g}", f"{old / new:.1f}", str(target or "")]
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    every = groups()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(every)}")
    parser.add_argument("--commit", default="83d7f99")
    asked = parser.parse_args()
    if unknown := set(asked.groups) - set(every):
        parser.error(f"there is no group {unknown.pop()}")

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "archive", asked.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        old, new = Worker(stack, folder), Worker(stack, ROOT)
        print("| Plans | Cost, new over old | Old (s) | New (s) | Times as fast | Target |")
        print("|---" * 6 + "|")
        before, after = old.compile(), new.compile()
        print_row("**compiling**", [], before, after, COMPILING_TARGET)
        is_met = before / after >= COMPILING_TARGET
        for name in asked.groups or every:
            families, draws, target = every[name]
            results = []
            for family, request in families.items():
                requests = [request | {"draw": FIRST_DRAW + draw} for draw in range(draws)]
                results.append(compared(old, new, requests))
                print_row(family, *results[-1], None)
            ratios, olds, news = zip(*results, strict=True)
            before, after = geometric_mean(olds), geometric_mean(news)
            print_row(f"**{name}**", [*chain(*ratios)], before, after, target)
            is_met &= before / after >= (target or 0)
    sys.exit(0 if is_met else 1)


if __name__ == "__main__":
    main()
