"""Proves how far a plan can be from the optimum."""

from dataclasses import replace

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.problem import Problem
from ota_strategy.threads import one_blas_thread


def check_provable(problem: Problem, robust: bool = False) -> None:
    """Raise ValueError unless `certify` can take a plan for this problem."""
    if problem.subcarriers:
        raise ValueError("a plan can be certified on one subcarrier only")
    if robust and problem.uncertainty:
        raise ValueError("a robust plan cannot be certified, since its r is on uncertain channels")


def certify(problem: Problem, plan: Plan, relaxations: int = 300) -> Plan:
    """The plan with a higher lower bound on r, which semidefinite relaxations and branching prove.

    On a fixed array, `lower_bound` is raised. If the hardware has positions or other controls, the
    proof covers only the beamformer and the selection at the plan's own, and goes to
    `held_lower_bound`. Raises ValueError on a wide band, and for a robust or infeasible plan.

    Parameters
    ----------
    relaxations
        The most that are solved. Each takes some milliseconds, and more give a higher bound.
    """
    # The import is late, since SciPy's optimisers are slow to load.
    from ota_strategy.proofs.branching import proven_bound

    if relaxations < 1:
        raise ValueError(f"relaxations must be 1 or more, not {relaxations}")
    check_provable(problem, plan.robust)
    plan = problem.verified(plan)
    held = problem.held_at(plan.positions, plan.controls)
    bound = held.lower_bound
    # Without noise, the plain bound is the optimum already.
    if problem.noise_power > 0:
        least_distortion = problem.distortion**2 / problem.users
        channels = held.channels_at(None) * held.scales[:, None]
        with one_blas_thread(), np.errstate(divide="ignore", over="ignore"):
            found = proven_bound(channels, held.shares, plan.objective, relaxations)
        bound = max(bound, found + least_distortion)
    bound = float(min(bound, plan.objective))
    if problem.movable or problem.controls:
        return replace(plan, held_lower_bound=bound)
    return replace(plan, lower_bound=bound)
