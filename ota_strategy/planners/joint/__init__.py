"""Positions and beamformer that minimise the error which a transmission scheme states."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from channel_sim.channels import Controls, has_arrays
from channel_sim.schemes import ChannelInversion, CoherentPower
from channel_sim.streams import complex_normal
from ota_strategy.plan import Plan
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.pdd import Pdd
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.planners.warm_start import kept_random_controls, kept_random_layout, pinned_layout
from ota_strategy.problem import Problem

_HOPS_PER_SWEEP = 32
_FINALISTS = 2
# The default starts x sweeps.
_USUAL_LENGTH = 32


class JointOptions(PlannerOptions):
    """The options and the search that `joint` and `coherent` share. `Joint` lists the options."""

    positions: Literal["optimised", "fixed", "random"] = "optimised"
    starts: int = Field(default=8, ge=1, le=10_000)
    sweeps: int = Field(default=4, ge=0, le=10_000)
    robust: bool = True
    by_update: bool = False
    wideband: ClassVar[bool] = True

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem` for its scheme, starting from `previous` if it is given."""
        held, is_robust = (
            self._held(problem, rng, previous),
            bool(self.robust and problem.uncertainty),
        )
        # A held problem has lost the paths that the uncertainty is about.
        if held and not is_robust:
            plan = self.plan(problem.held_at(*held), rng, previous)
            return replace(plan, positions=held[0], controls=held[1])
        # The error of channel inversion is r. That of a subclass need not be.
        if type(problem.scheme) is ChannelInversion:
            pdd = Pdd(robust=self.robust)
            if held:
                return pdd.search_at(problem, held[0], rng, previous, held[1])
            return pdd.plan(problem, rng, previous)
        error = SchemeError.of(problem) or SchemeError(problem, CoherentPower())
        if is_robust or problem.subcarriers:
            return self._on_rows(error, problem, rng, previous, held)
        if has_arrays(problem.channel):
            return self._minimised(error, problem, rng, previous)
        from ota_strategy.planners.controls.search import WORK, Search
        from ota_strategy.planners.controls.space import Space
        from ota_strategy.planners.joint.control_goal import StatedError

        goal, length = StatedError(Space(problem), self.plan, rng, error), self.starts * self.sweeps
        return Search(goal, rng, self.starts, WORK * length / _USUAL_LENGTH).plan(previous)

    @classmethod
    def at_effort(cls, effort: int) -> Self:
        """The planner with a search as long as suits an `effort` of `pdd`. 3 gives the defaults."""
        return cls(starts=2**effort, sweeps=effort + 1)

    def _held(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> tuple[FloatArray | None, Controls] | None:
        """The positions and other controls, if the problem has some and they are not optimised."""
        if not (problem.movable or problem.controls):
            return None
        if self.positions == "fixed":
            return problem.fixed_layout(), {}
        pinned = pinned_layout(problem.region)
        if self.positions == "optimised":
            return None if pinned is None or problem.controls else (pinned, {})
        layout = kept_random_layout(problem, rng, previous) if pinned is None else pinned
        return layout, kept_random_controls(problem, rng, previous)

    def _on_rows(
        self,
        error: SchemeError,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        held: tuple[FloatArray | None, Controls] | None,
    ) -> Plan:
        from ota_strategy.planners.controls.space import Space
        from ota_strategy.planners.joint.row_goal import RowError
        from ota_strategy.planners.rows.flat import narrowed
        from ota_strategy.planners.rows.search import Method, RowSearch

        if held is None and (narrow := narrowed(problem)):
            return problem.verified(self.plan(narrow, rng, previous and previous.at_carrier))
        quick = self.model_copy(update={"starts": max(self.starts // 4, 1)})
        length = self.starts * self.sweeps / _USUAL_LENGTH
        space, method = Space(problem), Method((self.plan, quick.plan), length, self.robust)
        return RowSearch(space, RowError(space, rng, error), method, rng, held).plan(previous)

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
    """The planner `joint`: select everyone, and set q and the controls for the scheme's error.

    The method is this project's own: basin hopping from several starts, and then L-BFGS. The error
    of `inversion` is r, so that scheme gets the plan of `pdd`. Any other scheme that states no
    error gets the plan for `coherent`, under which everyone is heard well.

    Parameters
    ----------
    positions
        `optimised`, `fixed` for the half-wavelength array, or `random` for a layout drawn once.
        It applies to any other controls of the hardware too.
    starts
        Random starting points. A warm start replaces them.
    sweeps
        The search's length for each start, in batches of 32 moves.
    robust, by_update
        As for `pdd`.
    """

    transceiver: ClassVar[str] = "coherent"
    plans_for_scheme: ClassVar[bool] = True
