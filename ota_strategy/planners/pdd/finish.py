"""The last step of `pdd`: run PDD from a draft, and turn the result into a plan."""

from dataclasses import replace

from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.scene import heard_users
from ota_strategy.planners.kernels.state import Draft, Scene
from ota_strategy.planners.pdd.decomposition import TOLERANCE, decompose
from ota_strategy.problem import Problem

# The first kappa is small, because a settled draft is near its optimum and PDD should stay there.
_SOFTNESS = 0.3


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


def plan_of(problem: Problem, scene: Scene, draft: Draft) -> Plan:
    """The plan of a draft whose layout is feasible, without optimising it further."""
    return problem.plan(
        draft.weights, draft.positions, heard_users(problem) if scene.everyone else None
    )
