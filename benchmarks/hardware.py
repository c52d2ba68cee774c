"""Quality, time and growth of `pdd` on the other kinds of hardware. Prints Markdown tables.

    python -m benchmarks.hardware [quality] [scaling] [--problems DIR]

Times are processor time on one thread, after a warm-up. Each is also given as a multiple of the
time for the family los-60dbm, which is solved between the others.
"""

import argparse
import time
import tracemalloc
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks import planner_problems
from benchmarks.hardware_problems import FAMILIES, generate
from ota_strategy import Plan, Problem, make_planner, solve

BASELINES = ("ao", "pso", "rfa", "fpa")
SEEDS = 3
# For each family, the keys that are made ten times as large, and their usual values.
GROWN = {
    "ports-50dbm": {"users": 50, "hardware.ports": 256},
    "user-ports": {"users": 50, "hardware.ports": 20},
    "both-ends": {"users": 50},
    "surface-near": {"users": 40, "hardware.elements": 40},
    "pinching-one-guide": {"users": 20, "hardware.pinches": 8},
    "pinching-four-guides": {"users": 30},
}


def timed(problem: Problem, planner: str = "pdd", seed: int = 0) -> tuple[Plan, float]:
    started = time.process_time()
    plan = solve(problem, planner, seed=seed)
    return plan, time.process_time() - started


def quality(families: planner_problems.Families, known: dict[str, float]) -> None:
    """r over the best known: that of `known`, or else the lowest that any run here has found."""
    print(
        "| Family | `pdd` | worst | seconds | x los-60dbm | "
        + " | ".join(f"`{b}`" for b in BASELINES)
        + " |"
    )
    print("|---" * (5 + len(BASELINES)) + "|")
    for family, problems in families.items():
        ours, seconds, usual = [], [], []
        others: dict[str, list[float]] = {name: [] for name in BASELINES}
        for number, (name, problem) in enumerate(problems.items()):
            runs = [timed(problem, seed=seed) for seed in range(SEEDS)]
            usual.append(timed(planner_problems.generate("los-60dbm", number))[1])
            found = [plan.objective for plan, _ in runs]
            best = known.get(name) or min(
                *found, solve(problem, make_planner("pdd", effort=5)).objective
            )
            ours += [value / best for value in found]
            seconds += [each for _, each in runs]
            for baseline, ratios in others.items():
                ratios.append(solve(problem, baseline).objective / best)
        cells = [f"{geometric_mean(ours):.3f}", f"{max(ours):.2f}", f"{median(seconds):.2f}"]
        cells += [f"{median(seconds) / median(usual):.1f}"]
        cells += [f"{geometric_mean(ratios):.2f}" for ratios in others.values()]
        print(f"| {family} | {' | '.join(cells)} |", flush=True)


def cost(family: str, changes: dict[str, int]) -> tuple[float, float]:
    """The seconds to draw a problem and plan for it, and the peak of NumPy's memory in MB."""
    started = time.process_time()
    for seed in range(SEEDS):
        solve(generate(family, seed, changes))
    seconds = (time.process_time() - started) / SEEDS
    tracemalloc.start()
    solve(generate(family, 0, changes), make_planner("pdd", effort=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def scaling() -> None:
    print("| Family | Ten times the | Seconds | Growth | MB | Growth |\n" + "|---" * 6 + "|")
    for family, sizes in GROWN.items():
        usual_seconds, usual_memory = cost(family, {})
        for key, size in sizes.items():
            seconds, memory = cost(family, {key: 10 * size})
            print(
                f"| {family} | {key.removeprefix('hardware.')} ({10 * size:,}) | {seconds:.1f} "
                f"| {seconds / usual_seconds:.1f} | {memory:.0f} | {memory / usual_memory:.1f} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["quality", "scaling"])
    parser.add_argument("--problems", type=Path, help="FAMILY-NUMBER.npz and reference.csv")
    parser.add_argument("--draws", type=int, default=3)
    arguments = parser.parse_args()
    solve(generate("ports-20dbm", 0))
    if "quality" in arguments.parts and arguments.problems:
        quality(*planner_problems.from_folder(arguments.problems))
    elif "quality" in arguments.parts:
        draws = range(arguments.draws)
        quality({f: {f"{f}-{n}": generate(f, n) for n in draws} for f in FAMILIES}, {})
    if "scaling" in arguments.parts:
        scaling()


if __name__ == "__main__":
    main()
