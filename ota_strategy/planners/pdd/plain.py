"""The paper's algorithm and nothing else: one run of PDD from a random feasible start."""

import math
from dataclasses import replace

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.scene import make_scene
from ota_strategy.planners.pdd.finish import finish, plan_of
from ota_strategy.planners.pdd.starts import given_draft, hopeful_draft
from ota_strategy.problem import Problem

# Times the root of the expected selection's size. From a stiffer start PDD stays where it is, and
# from a softer one it selects too many.
_SOFTNESS = 2.0


def plain_pdd(problem: Problem, rng: np.random.Generator, everyone: bool = False) -> Plan:
    """The start is a random layout, and a beam that gives the strongest users random phases."""
    region = problem.region
    if region is not None and region.anchor is not None and region.max_travel == 0:
        held = plain_pdd(problem.held_at(region.anchor), rng, everyone)
        return replace(held, positions=region.anchor.copy())

    scene = make_scene(problem, everyone or problem.noise_power == 0)
    layout = region.random_layout(problem.antennas, rng) if region else None
    hopeful = hopeful_draft(scene, region, rng, layout)
    beamformer = hopeful.weights if hopeful.weights.any() else np.ones(problem.antennas, complex)
    draft = given_draft(scene, beamformer / np.linalg.norm(beamformer), layout)
    start = plan_of(problem, scene, draft).objective
    plan = finish(problem, scene, draft, _SOFTNESS * math.sqrt(hopeful.selected.sum()))
    return replace(plan, search_trace=((0, start),))
