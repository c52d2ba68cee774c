"""Penalty dual decomposition (PDD) over selection, beamformer and positions, inside a search.

The methods import the search late, so that checking a config's options does not load numba.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Controls, MatrixChannel, has_arrays
from channel_sim.channels.derived import name_of
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.problem import Problem

__all__ = ["Pdd", "PddOptions", "SearchOptions", "load_kernels"]

_ALIASES = {"searches": "search"}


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
        from ota_strategy.planners.pdd.recipe import LEVELS, recipe_for
        from ota_strategy.planners.pdd.search import search

        if has_arrays(problem.channel):
            return search(problem, rng, previous, recipe_for(problem, self.effort, everyone))
        from ota_strategy.planners.controls.goals import Objective
        from ota_strategy.planners.controls.search import WORK, Search
        from ota_strategy.planners.controls.space import Space

        goal = Objective(Space(problem), partial(self.search, everyone=everyone), rng, everyone)
        starts, length, _ = LEVELS[self.effort]
        return Search(goal, rng, 2 * starts, length * WORK).plan(previous)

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
        from ota_strategy.planners.pdd.search import refine

        return replace(refine(problem.held_at(positions), beamformer, rng), positions=positions)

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
    # Whether its plans for other hardware come from the search in `planners.controls`.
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
        if self._needs_rows(problem):
            return self._on_rows(problem, rng, previous, everyone, None)
        if self.searches:
            return super().search(problem, rng, previous, everyone=everyone)
        from ota_strategy.planners.pdd.local_solve import plain_pdd

        return plain_pdd(problem, rng, everyone)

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
            return self._on_rows(problem, rng, previous, False, (positions, controls or {}))
        return super().search_at(problem, positions, rng, previous, controls)

    def _needs_rows(self, problem: Problem) -> bool:
        """Whether r has a term that the compiled search does not know."""
        is_robust = self.robust and problem.uncertainty is not None
        return self.searches and bool(is_robust or problem.subcarriers or problem.distortion)

    def _on_rows(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        everyone: bool,
        held: tuple[FloatArray | None, Controls] | None,
    ) -> Plan:
        from ota_strategy.planners.controls.space import Space
        from ota_strategy.planners.pdd.recipe import LEVELS
        from ota_strategy.planners.pdd.row_goal import RowObjective
        from ota_strategy.planners.rows.flat import narrowed
        from ota_strategy.planners.rows.search import Method, RowSearch

        if held is None and (narrow := narrowed(problem)):
            warm = previous and previous.at_carrier
            return problem.verified(self.search(narrow, rng, warm, everyone=everyone))
        full, quick = (
            partial(SearchOptions(effort=effort).search, everyone=everyone)
            for effort in (self.effort, max(self.effort - 1, 1))
        )
        space, method = Space(problem), Method((full, quick), LEVELS[self.effort][1], self.robust)
        return RowSearch(space, RowObjective(space, rng, everyone), method, rng, held).plan(
            previous
        )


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
    """Load `pdd`'s compiled code, and compile it if need be, by solving a tiny problem."""
    problem = Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 1.0, 1.0)
    SearchOptions(effort=1).search(problem, np.random.default_rng(0), None)
