"""The best ports where they need no search, for one problem or for a block of trials.

A server with one antenna can try every port. With one antenna or one user, each user's strongest
port is its best.
"""

from typing import Any, Literal

import numpy as np

from channel_sim.channels import Controls
from channel_sim.channels.derived import traits_of
from channel_sim.hardware import kind_of
from channel_sim.schemes import CoherentPower, MinimumError
from ota_strategy.objective.scheme_error import block_errors
from ota_strategy.objective.selection import best_threshold
from ota_strategy.problem import Problem

# The lowest r with the best selection, the lowest r with everyone, or the scheme's design error.
Goal = Literal["r", "everyone", "error"]


def exact_ports(problem: Problem, goal: Goal, robust: bool) -> Controls:
    """The problem's best ports, or no controls if they must be searched for."""
    spread = spread_of(problem, robust) if has_exact_ports(problem, goal) else None
    if spread is None or (goal == "r" and not selects_strongest(problem, spread)):
        return {}
    return best_ports(problem, problem.channel, goal, spread)


def has_exact_ports(problem: Problem, goal: Goal) -> bool:
    """Whether the problem's only controls are ports that `best_ports` can choose."""
    channel: Any = problem.channel
    is_known = type(problem.scheme) in (MinimumError, CoherentPower) and problem.noise_power > 0
    if problem.subcarriers or problem.interferers or (goal == "error" and not is_known):
        return False
    names = list(problem.controls)
    if names == ["ports"]:
        return problem.antennas == 1 and bool(kind_of(channel) and channel.table.all())
    is_alone = 1 in (problem.antennas, problem.users)
    return names == ["user_ports"] and is_alone and kind_of(channel) is not None


def best_ports(problem: Problem, channel: Any, goal: Goal, spread: float) -> Controls:
    """The best ports on the problem's `channel`, or on a block of channels like it."""
    if "user_ports" in problem.controls:
        return {"user_ports": np.linalg.norm(channel.gains, axis=-1).argmax(axis=-1)}
    amplitudes = np.abs(channel.table).swapaxes(-1, -2)
    if goal == "error":
        costs = block_errors(problem, problem.scheme, amplitudes, spread)
    elif goal == "r":
        gains, stray = np.square(amplitudes * problem.scales), stray_of(problem, spread)
        costs = best_threshold(gains, problem.shares, stray)[1]
    else:
        costs = -(amplitudes * problem.scales).min(axis=-1)
    return {"ports": costs.argmin(axis=-1, keepdims=True)}


def spread_of(problem: Problem, robust: bool) -> float | None:
    """The Var(Re(z / E z)) that a plan allows for. None if that depends on the plan or the user."""
    if not (robust and problem.uncertainty):
        return 0.0
    is_one_gain = problem.antennas == 1 and not depends_on_place(problem)
    return problem.uncertainty.gain_error**2 / 2 if is_one_gain else None


def stray_of(problem: Problem, spread: float) -> float:
    """What distortion and this spread add to r for each user, over its squared weight."""
    return problem.distortion**2 + 2 * spread


def selects_strongest(problem: Problem, spread: float) -> bool:
    """Whether the selection with the lowest r is sure to be one of the strongest users."""
    is_even = problem.noise_power > 0 and np.ptp(problem.samples) == 0
    return bool(is_even or not stray_of(problem, spread))


def depends_on_place(problem: Problem) -> bool:
    """Whether a link's strength, or the error of its estimate, depends on where its antenna is."""
    directions, errors = traits_of(problem.channel).directions, problem.uncertainty
    if directions is None:
        return False
    return directions.shape[1] > 1 or bool(errors and errors.angle_error_deg)
