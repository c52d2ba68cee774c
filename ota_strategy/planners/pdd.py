"""The planner `pdd`: penalty dual decomposition, from the start that a search finds for it.

The methods import the search late, so that checking a config's options does not load numba.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls, MatrixChannel, has_arrays
from channel_sim.channels.derived import name_of
from ota_strategy.plan import Plan
from ota_strategy.planners.exact_ports import exact_ports
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.planners.search.effort import EFFORTS
from ota_strategy.planners.warm_start import whole_setting
from ota_strategy.problem import Problem

if TYPE_CHECKING:
    from ota_strategy.planners.search.driver import Search

__all__ = ["Pdd", "PddOptions", "SearchOptions", "load_kernels"]

_ALIASES = {"searches": "search"}


def search_for_r(effort: int, everyone: bool = False, robust: bool = False) -> "Search":
    """The search for the lowest r. With `everyone`, it selects all who have a channel."""
    from ota_strategy.planners.search.costs.objective import Objective
    from ota_strategy.planners.search.driver import Search

    return Search(partial(Objective, everyone=everyone), EFFORTS[effort], robust)


class SearchOptions(PlannerOptions):
    """The base of planners that use `pdd`'s search. Its option `effort` is that of `Pdd`."""

    effort: int = Field(default=3, ge=1, le=5)

    def search(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        *,
        everyone: bool = False,
    ) -> Plan:
        """The best plan found; with `everyone`, only users with a zero channel are left out."""
        return search_for_r(self.effort, everyone).plan(problem, rng, previous)

    def search_at(
        self,
        problem: Problem,
        positions: FloatArray | None,
        rng: np.random.Generator,
        previous: Plan | None,
        controls: Controls | None = None,
    ) -> Plan:
        """The best plan found with `positions` and `controls` held; by default the plain ones."""
        plan = self.search(problem.held_at(positions, controls), rng, previous)
        return replace(plan, positions=positions, controls=controls or {})

    def refine_at(
        self,
        problem: Problem,
        positions: FloatArray,
        beamformer: ComplexArray,
        rng: np.random.Generator,
    ) -> Plan:
        """The plan after one quick descent from `beamformer`, with the antennas at `positions`."""
        from ota_strategy.planners.search.local import refined

        return replace(refined(problem.held_at(positions), beamformer, rng), positions=positions)

    def load_compiled_code(self, by_error: bool) -> None:
        """Load the compiled code now, so that the first plan does not wait for it."""
        load_kernels()


class PddOptions(SearchOptions):
    """The base of planners that have all the options of `Pdd`."""

    # The field has another name than the option, because `search` is also the method below.
    searches: bool = Field(default=True, alias="search")
    robust: bool = True
    by_update: bool = False
    wideband: ClassVar[bool] = True
    # Whether it sets the controls of other hardware, which PDD alone cannot do.
    searches_controls: ClassVar[bool] = False

    @model_validator(mode="after")
    def _robust_where_possible(self) -> Self:
        if "robust" not in self.model_fields_set:
            object.__setattr__(self, "robust", self.searches)
        return self

    @model_serializer(mode="wrap")
    def _by_alias(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {_ALIASES.get(key, key): value for key, value in dump(self).items()}

    def refusal(self, problem: Problem) -> str | None:
        """Why these options have no meaning for the problem, or None."""
        if self.searches:
            return None
        published = "planner.search = false runs PDD as published, which"
        if problem.subcarriers:
            return f"{published} knows one subcarrier. Leave it out for a wide band"
        if self.robust and problem.uncertainty:
            return (
                f"{published} takes the estimate for the truth. Leave it out, or set "
                "planner.robust to false"
            )
        if self.searches_controls and problem.interferers and problem.movable:
            return f"{published} cannot move antennas against interference. Leave it out"
        if self.searches_controls and not has_arrays(problem.channel):
            return (
                f"{published} only moves antennas on a channel of paths. It has no meaning for a "
                f"{name_of(problem.channel)}"
            )
        return None

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [(_ALIASES.get(key, key), value) for key, value in self]

    def search(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        *,
        everyone: bool = False,
    ) -> Plan:
        """The best plan found, by the search or by PDD alone."""
        if self.searches:
            ports = exact_ports(problem, "everyone" if everyone else "r", self.robust)
            search = search_for_r(self.effort, everyone, self.robust)
            return search.plan(problem, rng, previous, dict(ports))
        from ota_strategy.planners.search.local import pdd_alone

        return pdd_alone(problem, rng, everyone)

    def search_at(
        self,
        problem: Problem,
        positions: FloatArray | None,
        rng: np.random.Generator,
        previous: Plan | None,
        controls: Controls | None = None,
    ) -> Plan:
        """The best plan found with `positions` and `controls` held; by default the plain ones."""
        if self.robust and problem.uncertainty:
            # A held problem has lost the paths that the uncertainty is about.
            held = whole_setting(problem, positions, controls)
            return search_for_r(self.effort, robust=True).plan(problem, rng, previous, held)
        return super().search_at(problem, positions, rng, previous, controls)


class Pdd(PddOptions):
    """The planner `pdd`: controls, beamformer and selection, optimised together for the lowest r.

    PDD is the method of Zhao, Xu, Wang and Niyato (arXiv 2503.00011). It finds a local optimum, so
    simulated annealing from several random starts first looks for a good place to start it.

    Parameters
    ----------
    effort
        Trades time for quality: 1 for quick tests, 3 by default, 5 for the best plans.
    search
        If false, PDD runs once from a random start, as published. That takes no warm start,
        and `effort` has no effect.
    robust
        Under imperfect CSI, plan on the mean channel and count what remains as error. If false,
        the estimate is taken for the truth. With exact CSI it changes nothing. It is true by
        default, unless `search` is false: PDD as published cannot be robust.
    by_update
        If true, plan with S_u v_u in the noise term, from the v_u that each user reported last.
        With equal v_u it changes nothing.
    """

    searches_controls: ClassVar[bool] = True

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, starting from `previous` if it is given."""
        return self.search(problem, rng, previous)


def load_kernels() -> None:
    """Load all the planners' compiled code, or compile it first, by solving a tiny problem."""
    problem = Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 1.0, 1.0)
    SearchOptions(effort=1).search(problem, np.random.default_rng(0), None)
