"""The list of the built-in planners that need no search, and of when that is so.

`mrt`, `eigen` and `ideal` never do. With one antenna or one user the beamformer is plain, so most
others come down to a choice of ports and users, which is made exactly.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.schemes import ChannelInversion
from channel_sim.schemes.protocol import states_its_error
from ota_strategy.planners import Planner
from ota_strategy.planners.baselines.eigen import principal_eigenvector
from ota_strategy.planners.baselines.mrt import best_matched
from ota_strategy.planners.exact_ports import (
    Goal,
    depends_on_place,
    has_exact_ports,
    selects_strongest,
    spread_of,
)
from ota_strategy.planners.protocol import PlannerTraits
from ota_strategy.planners.registry import PLANNERS
from ota_strategy.problem import Problem


def _matched(channels: ComplexArray, problem: Problem) -> ComplexArray:
    return best_matched(channels * problem.scales[:, None], problem.shares)


def _even(channels: ComplexArray, problem: Problem) -> ComplexArray:
    return np.full(problem.antennas, problem.antennas**-0.5, complex)


class ClosedForm(NamedTuple):
    """What a planner's plans come to. The antennas stand as the fixed array.

    Attributes
    ----------
    selection
        Who transmits: the users with the lowest `r`, `everyone`, or those who have a `least_gain`.
    beamformer
        It takes the channels (trials, users, antennas).
    ports_by
        What the planner chooses ports by, if it does.
    spread
        Var(Re(z / E z)), which a robust plan allows for.
    """

    selection: Literal["r", "everyone", "least_gain"] = "r"
    beamformer: Callable[[ComplexArray, Problem], ComplexArray] = principal_eigenvector
    ports_by: Goal | None = None
    least_gain: float = 0.0
    spread: float = 0.0


_NEVER_SEARCH = {
    "mrt": ClosedForm(beamformer=_matched),
    "eigen": ClosedForm("everyone"),
    "ideal": ClosedForm("everyone", _even),
}


def closed_form(planner: Planner, problem: Problem) -> ClosedForm | None:
    """The closed form of the planner's plans for problems like this one, or None."""
    name = PLANNERS.name_of(planner)
    form = _NEVER_SEARCH.get(name or "")
    if form is None and 1 in (problem.antennas, problem.users):
        form = _with_plain_beamformer(name, planner, problem)
    if form is None or (spread := spread_of(problem, PlannerTraits(planner).robust)) is None:
        return None
    if form.selection == "r" and not selects_strongest(problem, spread):
        return None
    return form._replace(spread=spread)


def _with_plain_beamformer(name: str | None, planner: Any, problem: Problem) -> ClosedForm | None:
    stands_anywhere = not (problem.movable and depends_on_place(problem))
    has_no_choice = stands_anywhere and not problem.controls

    def choosing(goal: Goal) -> ClosedForm | None:
        form = ClosedForm("r" if goal == "r" else "everyone")
        if has_exact_ports(problem, goal):
            return form._replace(ports_by=goal)
        return form if has_no_choice else None

    match name:
        case "fpa" | "gsds" | "adsbf" | "gibbs":
            return ClosedForm()
        case "rfa" | "aps" if has_no_choice:
            return ClosedForm()
        case "ao" | "pso" if has_no_choice:
            return ClosedForm("everyone" if states_its_error(problem.scheme) else "r")
        case "dc" if stands_anywhere:
            return ClosedForm("least_gain", least_gain=10 ** (planner.threshold_db / 10))
        case "pdd" | "strongest_port":
            return choosing("r")
        case "select_all":
            return choosing("everyone")
        case "joint" | "coherent":
            is_r = name == "joint" and type(problem.scheme) is ChannelInversion
            if planner.positions == "fixed" or has_no_choice:
                return ClosedForm("r" if is_r else "everyone")
            if planner.positions == "optimised" and name == "joint":
                return choosing("r" if is_r else "error")
    return None
