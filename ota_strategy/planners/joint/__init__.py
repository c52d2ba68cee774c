"""Positions and beamformer that minimise the error which a transmission scheme states."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field

from channel_sim.controls.control import Value
from channel_sim.schemes import ChannelInversion
from ota_strategy.plan import Plan
from ota_strategy.planners.exact_ports import Goal, exact_ports
from ota_strategy.planners.pdd import search_for_r
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.planners.search.effort import Effort
from ota_strategy.planners.warm_start import Placement, held_setting
from ota_strategy.problem import Problem

# The default starts x sweeps.
_USUAL_LENGTH = 32


class JointOptions(PlannerOptions):
    """The options and the search that `joint` and `coherent` share. `Joint` lists the options."""

    positions: Placement = "optimised"
    starts: int = Field(default=8, ge=1, le=10_000)
    sweeps: int = Field(default=4, ge=0, le=10_000)
    robust: bool = True
    by_update: bool = False
    wideband: ClassVar[bool] = True
    # A subclass of `SmoothCost` to minimise, in place of the scheme's error.
    cost: ClassVar[Any] = None

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem` for its scheme, starting from `previous` if it is given."""
        # These are imported late, so that checking a config's options does not load numba.
        from ota_strategy.planners.search.costs.scheme_error import SchemeError
        from ota_strategy.planners.search.driver import Search

        search = Search(self.cost or SchemeError, self.search_effort, self.robust)
        # The error of channel inversion is r. That of a subclass need not be.
        if self.cost is None and type(problem.scheme) is ChannelInversion:
            search = search_for_r(3, robust=self.robust)
        return search.plan(problem, rng, previous, self._held(problem, rng, previous))

    @property
    def search_effort(self) -> Effort:
        """`starts` and `sweeps` as the effort of a search."""
        return Effort(self.starts, self.starts * self.sweeps / _USUAL_LENGTH)

    @classmethod
    def at_effort(cls, effort: int) -> Self:
        """The planner with a search as long as suits an `effort` of `pdd`. 3 gives the defaults."""
        return cls(starts=2**effort, sweeps=effort + 1)

    def _held(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> dict[str, Value]:
        if self.positions == "optimised" and self.cost is None:
            goal: Goal = "r" if type(problem.scheme) is ChannelInversion else "error"
            return dict(exact_ports(problem, goal, self.robust))
        return held_setting(problem, self.positions, rng, previous)


class Joint(JointOptions):
    """The planner `joint`: select everyone, and set q and the controls for the scheme's error.

    The method is this project's own: the search of `pdd` on models of the error, and then L-BFGS.
    The error of `inversion` is r, so that scheme gets the plan of `pdd`. Any other scheme that
    states no error gets the plan for `coherent`, under which everyone is heard well.

    Parameters
    ----------
    positions
        `optimised`, `fixed` for the half-wavelength array, or `random` for a layout drawn once.
        It applies to any other controls of the hardware too.
    starts
        Random starting points. A warm start has fewer, unless the channel has changed much.
    sweeps
        The search's length for each start. On movable antennas, a sweep is about 32 moves.
    robust, by_update
        As for `pdd`.
    """

    transceiver: ClassVar[str] = "coherent"
    plans_for_scheme: ClassVar[bool] = True
