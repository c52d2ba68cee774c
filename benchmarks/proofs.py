"""How near the optimum `certify` proves pdd's plans, and in what time. Prints a Markdown table.

    python -m benchmarks.proofs [FOLDER]

A FOLDER of problem files takes the place of generated problems. Times are processor time on one
thread, and each proof is timed right after its plan.
"""

import sys
import time
from pathlib import Path
from statistics import geometric_mean, median
from unittest import mock

from benchmarks.planner_problems import from_folder, generated
from ota_strategy import Problem, certify, solve
from ota_strategy.proofs import branching


def ratios(problem: Problem) -> tuple[float, float, float, float, float]:
    """r over the plain bound, over that with no user decided, and over the proof; and its times."""
    started = time.process_time()
    plan = solve(problem)
    planned = time.process_time()
    proved = certify(problem, plan)
    seconds = time.process_time() - planned
    # With this, every range of T is too wide, and so is split in place of any user.
    with mock.patch.object(branching, "_WIDEST", 1):
        unbranched = certify(problem, plan, 60)
    plain = problem.held_at(plan.positions, plan.controls).lower_bound
    bounds = (each.held_lower_bound or each.lower_bound for each in (unbranched, proved))
    first, second = (plan.objective / bound for bound in bounds)
    return plan.objective / plain, first, second, seconds, seconds / (planned - started)


def main(folder: str | None = None) -> None:
    families = from_folder(Path(folder))[0] if folder else generated(4)
    print("| Family | Plain bound | Relaxation | With branching | At worst | Seconds | In plans |")
    print("|---|---|---|---|---|---|---|")
    for family, problems in families.items():
        first = next(iter(problems.values()))
        certify(first, solve(first), 1)
        plain, relaxed, proved, seconds, costs = zip(*map(ratios, problems.values()), strict=True)
        means = " | ".join(f"{geometric_mean(each):.3f}" for each in (plain, relaxed, proved))
        times = f"{median(seconds):.1f} | {median(costs):.0f}, at most {max(costs):.0f}"
        print(f"| {family} | {means} | {max(proved):.3f} | {times} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
