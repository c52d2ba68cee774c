"""Quality against time for the planners. Prints Markdown tables.

    python -m benchmarks.planners [quality] [stages] [warm] [scaling] [startup]

Times are processor time on one thread, after a warm-up. Planners take turns on each problem, so a
busy machine slows them alike.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.planner_figure import save_figure
from benchmarks.planner_problems import Families, from_folder, generate, generated
from ota_strategy.plan import Plan
from ota_strategy.planners import Planner, make_planner, solve
from ota_strategy.planners.search.band import first_sample
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.effort import EFFORTS
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.finish import finished
from ota_strategy.planners.search.race import Race
from ota_strategy.planners.search.space import Space
from ota_strategy.problem import Problem

PLANNERS = [
    *(f"pdd@{effort}" for effort in range(1, 6)),
    *("pdd@alone", "ao", "pso", "aps", "rfa", "fpa"),
    *("gibbs", "adsbf", "gsds", "mrt", "dc", "select_all"),
]
# These equal pdd where antennas cannot move; gsds is too slow to repeat on the fixed array.
MOVABLE_ONLY, FIXED_ONLY = {"ao", "pso", "aps", "rfa", "fpa"}, {"gsds"}


def timed(
    problem: Problem, planner: Planner | str, previous: Plan | None = None, round_number: int = 1
) -> tuple[Plan, float]:
    started = time.process_time()
    plan = solve(problem, planner, previous=previous, round_number=round_number)
    return plan, time.process_time() - started


def print_table(title: str, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    columns = list(header)
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def compare(
    planners: dict[str, Planner],
    families: Families,
    known: dict[str, float],
    figure: Path | None = None,
) -> None:
    ratios: dict[tuple[str, str], list[float]] = {}
    seconds: dict[tuple[str, str], list[float]] = {}
    for planner in planners.values():
        solve(generate("los-20dbm", 0, users=6, antennas=2), planner)
    for family, problems in families.items():
        for name, problem in problems.items():
            skipped = FIXED_ONLY if problem.movable else MOVABLE_ONLY
            runs = {key: timed(problem, p) for key, p in planners.items() if key not in skipped}
            for label, (plan, took) in runs.items():
                best = known.get(name) or min(other.objective for other, _ in runs.values())
                ratios.setdefault((label, family), []).append(plan.objective / best)
                seconds.setdefault((label, family), []).append(took)

    def cell(key: tuple[str, str]) -> str:
        if key not in ratios:
            return ""
        mean, milliseconds = geometric_mean(ratios[key]), 1000 * median(seconds[key])
        shown = f"{mean:.3f}" if mean < 10 else f"{mean:.0f}"
        return f"{shown} ({milliseconds:.0f})"

    print_table(
        f"r over the best {'known' if known else 'of this run'}: geometric mean (median ms)",
        ["", *families],
        ([label, *(cell((label, family)) for family in families)] for label in planners),
    )
    if figure is not None:
        movable = {name: next(iter(family.values())).movable for name, family in families.items()}
        rows = [
            (label, family, movable[family], ratio, took)
            for (label, family), values in ratios.items()
            for ratio, took in zip(values, seconds[label, family], strict=True)
        ]
        save_figure(rows, figure)


def stages_of(problem: Problem) -> list[float]:
    """r after the first descents, and after annealing, each over r after PDD."""
    values = []
    for length in (0, 1):
        space = Space(problem)
        cost, rng = Objective(problem, space.users), np.random.default_rng(0)
        race = Race(Engine(first_sample(space), cost, rng), EFFORTS[3]._replace(length=length))
        race.run_cold([])
        best = replace(race.states[0], setting=space.feasible(race.states[0].setting))
        values.append(race.engine.exact(best).value)
    return [value / finished(race.engine, best).state.value for value in values]


def stages(families: Families) -> None:
    means = [
        [f"{geometric_mean(each):.3f}" for each in zip(*map(stages_of, own.values()), strict=True)]
        for own in families.values()
    ]
    labels = ["Starts and local descent", "Then moves and annealing"]
    print_table("r over r after PDD", ["", *families], zip(labels, *means, strict=True))


def warm_row(family: str, correlation: float, rounds: int = 24) -> str:
    """Warm-start every round, and solve some of the later rounds from cold too."""
    plan, ratios, warm, cold = None, [], [], []
    for number in range(1, rounds + 1):
        problem = generate(family, 0, correlation=correlation, round_number=number)
        plan, took = timed(problem, "pdd", plan, number)
        warm.append(took)
        if number % (6 if problem.movable else 2) == 0:
            rival, took = timed(problem, "pdd", None, number)
            ratios.append(plan.objective / rival.objective)
            cold.append(took)
    return f"{geometric_mean(ratios):.3f} ({median(cold) / median(warm[1:]):.1f}x)"


def warm_starts() -> None:
    families = ["fixed-20dbm", "fixed-70dbm-uneven", "los-20dbm", "multipath-20dbm"]
    print_table(
        "Warm r over cold r: geometric mean (median speed-up)",
        ["Correlation", *families],
        ([str(c), *(warm_row(f, c) for f in families)] for c in (0.9999, 0.999, 0.99, 0.9, 0)),
    )


def scaling() -> None:
    def cell(family: str, users: int, antennas: int) -> str:
        plan, took = timed(generate(family, 0, users=users, antennas=antennas), "pdd")
        return f"{1000 * took:.0f} ({plan.objective / plan.lower_bound:.2f})"

    families = ["fixed-20dbm", "fixed-70dbm-uneven", "los-20dbm", "los-60dbm"]
    sizes = [(100, 16), (1000, 16), (100, 64)]
    print_table(
        "Milliseconds (r over the lower bound)",
        ["Users x antennas", *families],
        ([f"{u} x {n}", *(cell(family, u, n) for family in families)] for u, n in sizes),
    )


def start_up() -> None:
    """The processor time of child processes counts too, since one of them compiles."""
    script = (
        "import os; from benchmarks.planner_problems import generate\n"
        "from ota_strategy.planners import solve\n"
        "problem = generate('los-20dbm', 0); times = [sum(os.times()[:4])]\n"
        "for _ in range(2): solve(problem); times.append(sum(os.times()[:4]))\n"
        "print(f'{2 * times[1] - times[0] - times[2]:.1f}')"
    )
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", script]
        rows = [
            [label, subprocess.check_output(command, env=environment, text=True).strip()]
            for label in ("The first ever, compiling", "Any later one")
        ]
    print_table("Extra time for a process's first plan", ["Process", "Seconds"], rows)


def named(label: str) -> Planner:
    name, _, effort = label.partition("@")
    if effort == "alone":
        return make_planner(name, search=False)
    return make_planner(name, effort=int(effort)) if effort else make_planner(name)


def main() -> None:
    sections: dict[str, Callable[[], None]] = {
        "quality": lambda: compare(
            {p: named(p) for p in asked.planners}, families, known, asked.figure
        ),
        "stages": lambda: stages(families),
        "warm": warm_starts,
        "scaling": scaling,
        "startup": start_up,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default="quality", choices=list(sections))
    parser.add_argument("--draws", type=int, default=2, help="generated problems per family")
    parser.add_argument("--folder", type=Path, help="problem files to use instead")
    parser.add_argument("--planners", nargs="+", default=PLANNERS, metavar="NAME[@EFFORT|@alone]")
    parser.add_argument("--figure", type=Path, help="draw `quality` here, with a CSV beside it")
    asked = parser.parse_args()
    families, known = from_folder(asked.folder) if asked.folder else (generated(asked.draws), {})
    if not all(families.values()) or not families:
        parser.error("there are no problems to solve")

    print(f"{platform.platform()}, Python {platform.python_version()}, one thread")
    solve(generate("los-60dbm", 0))  # Loads the compiled code, and what is imported late.
    with threadpool_limits(1):
        for section in [asked.sections] if isinstance(asked.sections, str) else asked.sections:
            sections[section]()


if __name__ == "__main__":
    main()
