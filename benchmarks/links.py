"""What interference, users' arrays, groups and a limit on the MSE cost. Prints a Markdown table.

    python -m benchmarks.links

Times are processor time on one thread, summed over five problems. Each row is a ratio from one run.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from channel_sim.interference import Interference
from channel_sim.schemes import Groups, transmit_band
from ota_strategy import ArraySettings, ChannelSettings, Problem, Radio, make_planner, solve

SEEDS = range(100, 105)
# The users, the antennas, the channel model and the noise in dBm.
SIZES = ((20, 8, "multipath", -70), (100, 16, "los", -20), (100, 16, "rayleigh", -20))

Size = tuple[int, int, str, int]
Row = tuple[str, float, str]


def radio_of(size: Size, seed: int, **parts: Any) -> Radio:
    users, antennas, model, noise = size
    settings = ChannelSettings(model, noise_dbm=noise), ArraySettings(antennas)
    return Radio(*settings, seed, users=users, **parts)


def problem_of(size: Size, seed: int, **parts: Any) -> Problem:
    return radio_of(size, seed, **parts).problem(1, np.arange(size[0]), np.ones(size[0]), None)


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def planning(size: Size, **parts: Any) -> float:
    return sum(seconds(partial(solve, problem_of(size, seed, **parts))) for seed in SEEDS)


def jammers(size: Size, count: int) -> dict[str, Interference]:
    """Jammers that arrive some 30 dB above the noise."""
    return {"interference": Interference(count=count, power_dbm=size[3] + 120)}


def against_dc(size: Size) -> Iterator[Row]:
    """`most_users` at the MSE of `dc`'s plan."""
    times, gains = np.zeros(2), []
    for problem in (problem_of(size, seed) for seed in SEEDS):
        theirs = solve(problem, "dc")
        limit = (theirs.objective - 4 * (1 - len(theirs.selected) / problem.users) ** 2) / 2
        ours = solve(problem, make_planner("most_users", mse_limit=limit))
        times += ours.seconds, theirs.seconds
        gains.append(len(ours.selected) * ours.metrics["limit_met"] - len(theirs.selected))
    yield "the time of `most_users` over that of `dc`", times[0] / times[1], "0.1"
    yield "the fewest users that it selects beyond `dc`'s", min(gains), "0 or more"


def sending(scheme: Any, **parts: Any) -> float:
    """The time for updates of 7,850 entries from 100 users."""
    size, users = SIZES[1], np.arange(SIZES[1][0])
    plan, rng = solve(problem_of(size, 0, **parts), "eigen"), np.random.default_rng(0)
    links = radio_of(size, 0, **parts).uplinks(1, users, np.ones(len(users)), plan)
    signals = list(rng.standard_normal((len(users), 7850)))
    return sum(seconds(lambda: transmit_band(scheme, signals, links, rng)) for _ in SEEDS)


def rows() -> Iterator[Row]:
    solve(problem_of(SIZES[0], 0), "dc")
    solve(problem_of(SIZES[0], 0, **jammers(SIZES[0], 8)))
    for size in SIZES:
        name, plain = "{} users, {} antennas, `{}`".format(*size), planning(size)
        found = [
            ("a plan with 4 jammers over a plain one", planning(size, **jammers(size, 4)), "2"),
            ("a plan with 2 antennas at each user", planning(size, hardware="user_arrays"), "2"),
        ]
        yield from ((f"{name}: {what}", spent / plain, target) for what, spent, target in found)
        yield from ((f"{name}: {what}", *rest) for what, *rest in against_dc(size))  # type: ignore[misc]
    few, many = (planning(SIZES[1], **jammers(SIZES[1], count)) for count in (32, 128))
    yield "a plan with 128 jammers over one with 32", many / few, "4"
    few, many = (sending(Groups(1), **jammers(SIZES[1], count)) for count in (32, 128))
    yield "a transmission with 128 jammers over one with 32", many / few, "4"
    yield (
        "a transmission in 80 groups over one in 20",
        sending(Groups(80)) / sending(Groups(20)),
        "4",
    )


def main() -> None:
    print("| Work | Measured | Target |\n|---|---|---|")
    with threadpool_limits(1):
        for name, value, target in rows():
            print(f"| {name} | {value:.2g} | {target} |", flush=True)


if __name__ == "__main__":
    main()
