"""Proves how far a plan can be from the optimum."""

from dataclasses import replace

import numpy as np

from channel_sim.channels import MatrixChannel
from channel_sim.channels.precoding import chooses_precoders
from ota_strategy.plan import Plan
from ota_strategy.planners.whitened import Whitened
from ota_strategy.problem import Problem
from ota_strategy.threads import one_blas_thread


def check_provable(problem: Problem) -> None:
    """Raise ValueError unless `certify` can take a plan for this problem."""
    if problem.subcarriers:
        raise ValueError("a plan can be certified on one subcarrier only")
    if chooses_precoders(problem.channel):
        raise ValueError("a plan can be certified only for users with one antenna each")


def certify(problem: Problem, plan: Plan, relaxations: int = 300) -> Plan:
    """The plan with a higher lower bound on r, which semidefinite relaxations and branching prove.

    On a fixed array, `lower_bound` is raised. If the hardware has positions or other controls, the
    proof covers only the beamformer and the selection at the plan's own, and goes to
    `held_lower_bound`. For a robust plan the proof is made on the mean channel. Its r also counts
    the error around that mean, so the bound holds but is less tight. Raises ValueError on a wide
    band, and for an infeasible plan.

    Parameters
    ----------
    relaxations
        The most semidefinite relaxations that are solved. Each takes some milliseconds, and more
        give a higher bound. Twenty splits of a user's phase count as one.
    """
    # The import is late, since SciPy's optimisers are slow to load.
    from ota_strategy.proofs.branching import proven_bound

    if relaxations < 1:
        raise ValueError(f"relaxations must be 1 or more, not {relaxations}")
    check_provable(problem)
    plan = problem.verified(plan)
    held = problem.held_at(plan.positions, plan.controls)
    if plan.robust:
        mean = problem.rows(robust=True).means(plan.positions, plan.controls)[0]
        held = replace(held, channel=MatrixChannel(mean))
    if problem.interferers is not None:
        white = Whitened(problem, plan.positions, plan.controls, plan.robust).problem
        held = white.on([MatrixChannel(white.rows(plan.robust).means(None)[0])], uncertainty=None)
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
