"""A search for users with several antennas. It alternates with their best precoders."""

import numpy as np

from channel_sim.channels.precoding import with_default_precoders
from ota_strategy.plan import Plan
from ota_strategy.planners.search.solver import Solved, Solver, lowest
from ota_strategy.planners.search.state import Setting
from ota_strategy.problem import Problem

# The shares of the effort for the warm searches that follow the first, while they gain so much.
_PARTS, _LEAST_GAIN = (1, 1, 0.5, 0.25, 0.25, 0.25), 0.004


def alternated_with_precoders(
    search: Solver,
    problem: Problem,
    rng: np.random.Generator,
    previous: Plan | None,
    held: Setting | None,
) -> Solved:
    """The best plan found. The precoders are held in each search, and then matched to its plan."""
    start = problem.on([with_default_precoders(each) for each in problem.rows().subcarriers])
    best = search.solved(start, rng, previous, held)
    for share in _PARTS:
        matched = problem.precoded(best.plan.beamformers, best.plan.positions)
        best, last = lowest(best, search.part(share).solved(matched, rng, best.plan, held)), best
        if not best.value < (1 - _LEAST_GAIN) * last.value:
            break
    return Solved(problem.verified(best.plan), best.value)
