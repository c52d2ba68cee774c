"""Positions and beamformer that minimise the error which a transmission scheme states."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from channel_sim.channels import MatrixChannel
from channel_sim.schemes import ChannelInversion, CoherentPower
from channel_sim.streams import complex_normal
from ota_strategy.plan import Plan
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.pdd import Pdd
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.planners.warm_start import kept_random_layout, pinned_layout
from ota_strategy.problem import Problem

_HOPS_PER_SWEEP = 32
_FINALISTS = 2


class JointOptions(PlannerOptions):
    """The options and the search that `joint` and `coherent` share. `Joint` lists the options."""

    positions: Literal["optimised", "fixed", "random"] = "optimised"
    starts: int = Field(default=8, ge=1, le=10_000)
    sweeps: int = Field(default=4, ge=0, le=10_000)

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem` for its scheme, starting from `previous` if it is given."""
        is_fixed = self.positions == "fixed"
        held = problem.fixed_layout() if is_fixed else pinned_layout(problem.region)
        if held is None and self.positions == "random":
            held = kept_random_layout(problem, rng, previous)
        if held is not None or (problem.controls and self.positions != "optimised"):
            return replace(self.plan(problem.held_at(held), rng, previous), positions=held)
        # The error of channel inversion is r. That of a subclass need not be.
        if type(problem.scheme) is ChannelInversion:
            return Pdd().plan(problem, rng, previous)
        error = SchemeError.of(problem) or SchemeError(problem, CoherentPower())
        return self._minimised(error, problem, rng, previous)

    def load_compiled_code(self, by_error: bool) -> None:
        """Load the compiled code now, so that no plan's time includes that."""
        load_kernel()

    def _minimised(
        self, error: SchemeError, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> Plan:
        # These are imported late, so that checking a config's options does not load numba.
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
        finalists = Search(landscape, antennas, rng).race(starts, hops)[:_FINALISTS]
        finished = [landscape.finished(finalists[0])]
        # The search may end on a layout that no small change makes feasible.
        if finished[0].error > 1.01 * finalists[0].error:
            finished += map(landscape.finished, [*finalists[1:], starts[0]])
        best = min(*finished, *starts, key=lambda point: point.error)
        reason = f"expected error per entry {best.error:.6g} v^2"
        return problem.plan(
            best.beamformer, best.positions, error.users, steps=hops, stop_reason=reason
        )


class Joint(JointOptions):
    """The planner `joint`: select everyone, and minimise the scheme's error over q and the layout.

    The method is this project's own: basin hopping from several starts, and then L-BFGS. The error
    of `inversion` is r, so that scheme gets the plan of `pdd`. Any other scheme that states no
    error gets the plan for `coherent`, under which everyone is heard well.

    Parameters
    ----------
    positions
        `optimised`, `fixed` for the half-wavelength array, or `random` for a layout drawn once.
    starts
        Random starting points. A warm start replaces them.
    sweeps
        The search's length for each start, in batches of 32 moves.
    """

    transceiver: ClassVar[str] = "coherent"
    plans_for_scheme: ClassVar[bool] = True


def load_kernel() -> None:
    """Load `joint`'s compiled code, and compile it if need be, by solving a tiny problem."""
    problem = Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 100.0, 1.0)
    Joint(starts=1, sweeps=0).plan(problem, np.random.default_rng(0), None)
