"""The paper's algorithm and nothing else: one run of PDD from a random feasible start."""

import math
from dataclasses import replace

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.scene import make_scene
from ota_strategy.planners.pdd.finish import finish, plan_of
from ota_strategy.planners.pdd.starts import given_draft, optimistic_draft
from ota_strategy.planners.warm_start import pinned_layout
from ota_strategy.problem import Problem

# The first kappa grows with this times the root of the expected number of selected users. With a
# smaller kappa PDD stays where it starts, and with a larger one it selects too many.
_SOFTNESS = 2.0


def plain_pdd(problem: Problem, rng: np.random.Generator, everyone: bool = False) -> Plan:
    """Run PDD from a random layout, and a beam that gives the strongest users random phases."""
    region = problem.region
    if (pinned := pinned_layout(region)) is not None:
        return replace(plain_pdd(problem.held_at(pinned), rng, everyone), positions=pinned)

    scene = make_scene(problem, everyone or problem.noise_power == 0)
    layout = region.random_layout(problem.antennas, rng) if region else None
    optimistic = optimistic_draft(scene, region, rng, layout)
    beamformer = (
        optimistic.weights if optimistic.weights.any() else np.ones(problem.antennas, complex)
    )
    draft = given_draft(scene, beamformer / np.linalg.norm(beamformer), layout)
    start = plan_of(problem, scene, draft).objective
    plan = finish(problem, scene, draft, _SOFTNESS * math.sqrt(optimistic.selected.sum()))
    return replace(plan, search_trace=((0, start),))
