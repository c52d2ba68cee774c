"""Run PDD, from a draft of the search or from a random start, and turn the result into a plan."""

import math
from dataclasses import replace

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.scene import heard_users, make_scene
from ota_strategy.planners.kernels.starts import given_draft, optimistic_draft
from ota_strategy.planners.kernels.state import Draft, Scene
from ota_strategy.planners.pdd.decomposition import TOLERANCE, decompose
from ota_strategy.planners.warm_start import pinned_layout
from ota_strategy.problem import Problem

# The first kappa is small, because a settled draft is near its optimum and PDD should stay there.
_SOFTNESS = 0.3
# From a random start it is this times the root of the expected number of selected users. With a
# smaller kappa PDD stays where it starts, and with a larger one it selects too many.
_PLAIN_SOFTNESS = 2.0


def finish(problem: Problem, scene: Scene, draft: Draft, softness: float = _SOFTNESS) -> Plan:
    """Run PDD from `draft`. The plan is feasible, no worse than the draft, and has PDD's traces."""
    if problem.region is not None:
        draft.positions[:] = problem.region.project(draft.positions)
    start = plan_of(problem, scene, draft)
    objectives, residuals = decompose(scene, draft, softness).T
    if scene.everyone:
        objectives += 4 * (1 - scene.shares.sum()) ** 2  # The kernels leave this constant out.
    end = plan_of(problem, scene, draft)
    return replace(
        start if start.objective < end.objective else end,
        steps=len(residuals),
        stop_reason="converged" if residuals[-1] < TOLERANCE else "step limit",
        objective_trace=tuple(objectives.tolist()),
        residual_trace=tuple(residuals.tolist()),
    )


def plain_pdd(problem: Problem, rng: np.random.Generator, everyone: bool = False) -> Plan:
    """Run PDD from a random layout, and a beam that gives the strongest users random phases."""
    region = problem.region
    if (pinned := pinned_layout(region)) is not None:
        return replace(plain_pdd(problem.held_at(pinned), rng, everyone), positions=pinned)

    scene = make_scene(problem, everyone or problem.noise_power == 0)
    layout = region.random_layout(problem.antennas, rng) if region else None
    optimistic = optimistic_draft(scene, region, rng, layout)
    beamformer = (
        optimistic.weights if optimistic.weights.any() else np.ones_like(optimistic.weights)
    )
    draft = given_draft(scene, beamformer / np.linalg.norm(beamformer), layout)
    start = plan_of(problem, scene, draft).objective
    plan = finish(problem, scene, draft, _PLAIN_SOFTNESS * math.sqrt(optimistic.selected.sum()))
    return replace(plan, search_trace=((0, start),))


def plan_of(problem: Problem, scene: Scene, draft: Draft) -> Plan:
    """The plan of a draft whose layout is feasible, without optimising it further."""
    return problem.plan(
        draft.weights, draft.positions, heard_users(problem) if scene.everyone else None
    )
