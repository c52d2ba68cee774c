"""Plans from one local solve for r, with no search around it."""

import math
from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray
from ota_strategy.plan import Plan
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.finish import decomposed
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.starts import optimistic_start
from ota_strategy.planners.whitened import Whitened
from ota_strategy.problem import Problem

# From a random start, PDD's first kappa is this times the root of the expected number of selected
# users. With a smaller kappa PDD stays where it starts, and with a larger one it selects too many.
_SOFTNESS = 2.0


def pdd_alone(problem: Problem, rng: np.random.Generator, everyone: bool) -> Plan:
    """Run PDD from a random layout, and a beam that gives the strongest users random phases."""
    if problem.interferers is not None:
        held = Whitened(problem, None, {})
        return held.restored(pdd_alone(held.problem, rng, everyone))
    space = Space(problem)
    cost = Objective(problem, space.users, everyone)
    engine = Engine(Sample(space, [0]), cost, rng)
    optimistic = optimistic_start(engine, space.random(rng))
    start = engine.state_at(optimistic.setting, optimistic.weights)
    _, end, record = decomposed(engine, start, 1, _SOFTNESS * math.sqrt(optimistic.selected.sum()))
    return replace(space.plan(end, **record), search_trace=((0, start.value + cost.constant),))


def refined(problem: Problem, beamformer: ComplexArray, rng: np.random.Generator) -> Plan:
    """The plan after one descent from `beamformer` on a fixed array, about 0.5% off its optimum."""
    if problem.interferers is not None:
        held = Whitened(problem, None, {})
        return held.restored(refined(held.problem, beamformer, rng))
    space = Space(problem)
    engine = Engine(Sample(space, [0]), Objective(problem, space.users), rng)
    state = engine.held(engine.state_at({}, beamformer))
    return problem.plan(state.beamformers[0], selected=None if engine.cost.selects else space.users)
