"""Antennas and beamformer for whatever error the transmission scheme states."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from channel_sim.channels import MatrixChannel
from channel_sim.schemes import ChannelInversion, CoherentPower
from channel_sim.streams import complex_normal
from ota_strategy.objective.scheme_error import SchemeError
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import Pdd
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.problem import Problem

_HOPS_PER_SWEEP = 32
_FINALISTS = 2


class JointOptions(PlannerOptions):
    """
    Parameters
    ----------
    positions
        `fixed` keeps the half-wavelength array, and `random` a feasible layout drawn once.
    starts
        Random starting points. A warm start replaces them.
    sweeps
        The search's length for each start, in batches of 32 moves.
    """

    positions: Literal["optimised", "fixed", "random"] = "optimised"
    starts: int = Field(default=8, ge=1, le=10_000)
    sweeps: int = Field(default=4, ge=0, le=10_000)

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        held = self._held_layout(problem, rng, previous)
        if held is not None:
            return replace(self.plan(problem.held_at(held), rng, previous), positions=held)
        if type(problem.scheme) is ChannelInversion:
            return Pdd().plan(problem, rng, previous)
        error = SchemeError.of(problem) or SchemeError(problem, CoherentPower())
        return self._minimised(error, problem, rng, previous)

    def _held_layout(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> FloatArray | None:
        if (region := problem.region) is None:
            return None
        if self.positions == "fixed":
            return problem.fixed_layout()
        if region.anchor is not None and region.max_travel == 0:
            return region.anchor.copy()
        if self.positions == "optimised":
            return None
        if previous is None or previous.positions is None:
            return region.random_layout(problem.antennas, rng)
        return region.project(previous.positions)

    def _minimised(
        self, error: SchemeError, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> Plan:
        # Late, so that checking options does not load numba.
        from ota_strategy.planners.joint.landscape import Landscape
        from ota_strategy.planners.joint.search import Search

        region, antennas = problem.region, problem.antennas
        landscape = Landscape(error.channel, problem.shares[error.users], error, region)
        warm = landscape.carried_over(previous, antennas)
        starts = [warm] if warm else []
        while not warm and len(starts) < self.starts:
            layout = region.random_layout(antennas, rng) if region else None
            starts.append(landscape.point(complex_normal(rng, antennas), layout))
        hops = len(starts) * self.sweeps * _HOPS_PER_SWEEP // (1 if region else 4)
        # The search may end on a layout that no small change makes feasible.
        finalists = Search(landscape, antennas, rng).race(starts, hops)[:_FINALISTS]
        finished = [landscape.finished(finalists[0])]
        if finished[0].error > 1.01 * finalists[0].error:
            finished += map(landscape.finished, [*finalists[1:], starts[0]])
        best = min(*finished, *starts, key=lambda point: point.error)
        reason = f"expected error per entry {best.error:.6g} v^2"
        return problem.plan(
            best.beamformer, best.positions, error.users, steps=hops, stop_reason=reason
        )


class Joint(JointOptions):
    """Select everyone, and minimise the scheme's error over q and the positions.

    The error of `inversion` is r, so that scheme gets the plan of `pdd`. Any other that states no
    error gets the plan for `coherent`, under which everyone is heard well.
    """

    transceiver: ClassVar[str] = "coherent"


def load_kernel() -> None:
    """Load the compiled loop now, by solving a tiny problem, rather than in the first plan."""
    problem = Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 100.0, 1.0)
    Joint(starts=1, sweeps=0).plan(problem, np.random.default_rng(0), None)
