"""The planning methods, behind one protocol.

`pdd` minimises the objective r, and `joint` the error of any transmission scheme. `baselines` holds
the methods that they are compared against. Most are options around the one `search`, which runs the
compiled `kernels` and ends with the paper's `decomposition`.
"""

from dataclasses import replace

from channel_sim.channels import UnsupportedChannelError
from channel_sim.streams import random_stream
from ota_strategy.plan import InfeasiblePlanError, Plan
from ota_strategy.planners.clock import stopwatch
from ota_strategy.planners.protocol import Planner, PlannerOptions, PlannerTraits
from ota_strategy.planners.registry import PLANNERS, make_planner
from ota_strategy.planners.relabelling import relabelled
from ota_strategy.problem import Problem
from ota_strategy.threads import one_blas_thread

__all__ = ["Planner", "PlannerOptions", "make_planner", "solve"]


def check_suited(planner: Planner, problem: Problem) -> None:
    """Raise ValueError, before any planning, if the planner has no meaning for this problem."""
    if problem.subcarriers and not PlannerTraits(planner).wideband:
        name = PLANNERS.name_of(planner) or type(planner).__name__
        raise UnsupportedChannelError(
            f"the planner {name} plans for one subcarrier, and this channel has "
            f"{len(problem.subcarriers)}. Use pdd, joint, fpa, rfa or select_all, or a planner of "
            "your own with `wideband = True`"
        )
    if reason := PlannerTraits(planner).refusal(problem):
        raise UnsupportedChannelError(reason)


def as_planned(planner: Planner, problem: Problem) -> Problem:
    """The problem as the planner is given it."""
    return problem.by_update() if PlannerTraits(planner).by_update else problem


def solve(
    problem: Problem,
    planner: Planner | str = "pdd",
    *,
    previous: Plan | None = None,
    seed: int = 0,
    round_number: int = 1,
) -> Plan:
    """Run a planner, time it, and check its plan against the problem's constraints.

    Parameters
    ----------
    planner
        A planner, or the name of one with its default options.
    previous
        The last round's plan, as a warm start. Identical antennas are then numbered so that they
        take the shortest way from its layout, unless the planner `keeps_labels`.
    seed, round_number
        These two choose the planner's random stream.
    """
    if isinstance(planner, str):
        planner = make_planner(planner)
    check_suited(planner, problem)
    rng = random_stream(seed, "plan", round_number)
    try:
        with one_blas_thread(), stopwatch() as elapsed:
            plan = planner.plan(as_planned(planner, problem), rng, previous)
            seconds = elapsed()
        plan = replace(problem.verified(plan), seconds=seconds)
        return plan if PlannerTraits(planner).keeps_labels else relabelled(problem, plan, previous)
    except InfeasiblePlanError as error:
        raise InfeasiblePlanError(
            f"the plan from {type(planner).__name__} is refused: {error}"
        ) from error
    except UnsupportedChannelError as error:
        raise UnsupportedChannelError(
            f"the planner {type(planner).__name__} cannot plan for this channel: {error}. "
            "Use pdd, joint, ao, pso or a planner of your own"
        ) from error
