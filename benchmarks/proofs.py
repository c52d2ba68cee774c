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

import numpy as np

from benchmarks.planner_problems import Families, from_folder, generate, generated
from channel_sim.channels import MatrixChannel
from ota_strategy import Problem, certify, solve
from ota_strategy.proofs import selections

DRAWS = 4


def equally_strong(seed: int) -> Problem:
    """Rayleigh fading without path loss. Nearly all are selected, and the relaxation is loose."""
    channels = np.random.default_rng(seed).normal(size=(20, 4, 2)) @ [1, 1j] / np.sqrt(2)
    return Problem(np.full(20, 270.0), MatrixChannel(channels), 4, 10.0, 1.0)


def other_sizes() -> Families:
    """A small array, and arrays with fewer and with many more antennas than users."""
    families = {"4 antennas, 20 users": {str(seed): equally_strong(seed) for seed in range(DRAWS)}}
    for antennas in (16, 160):
        families[f"{antennas} antennas, 30 users"] = {
            str(seed): generate("fixed-70dbm-uneven", seed, users=30, antennas=antennas)
            for seed in range(DRAWS)
        }
    return families


def ratios(problem: Problem) -> tuple[float, float, float, float, float]:
    """r over the plain bound, over that with no user decided, and over the proof; and its times."""
    started = time.process_time()
    plan = solve(problem)
    planned = time.process_time()
    proved = certify(problem, plan)
    seconds = time.process_time() - planned
    # With this, every range of T is too wide, and so is split in place of any user or phase.
    with mock.patch.object(selections, "_WIDEST", 1):
        unbranched = certify(problem, plan, 60)
    plain = problem.held_at(plan.positions, plan.controls).lower_bound
    bounds = (each.held_lower_bound or each.lower_bound for each in (unbranched, proved))
    first, second = (plan.objective / bound for bound in bounds)
    return plan.objective / plain, first, second, seconds, seconds / (planned - started)


def main(folder: str | None = None) -> None:
    families = from_folder(Path(folder))[0] if folder else generated(DRAWS) | other_sizes()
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
