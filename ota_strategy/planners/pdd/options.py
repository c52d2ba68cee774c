"""The base of `pdd` and of the planners that share its search."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, model_serializer

from channel_sim.arrays import ComplexArray, FloatArray
from ota_strategy.plan import Plan
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.problem import Problem

_ALIASES = {"searches": "search"}


class SearchOptions(PlannerOptions):
    """`effort` trades time for quality: 1 for quick tests, 3 by default, 5 for the best plans.

    The methods import the search late, so that checking options does not load numba.
    """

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
        from ota_strategy.planners.pdd.recipe import recipe_for
        from ota_strategy.planners.pdd.search import search

        return search(problem, rng, previous, recipe_for(problem, self.effort, everyone))

    def search_at(
        self,
        problem: Problem,
        positions: FloatArray | None,
        rng: np.random.Generator,
        previous: Plan | None,
    ) -> Plan:
        """The best plan found with the antennas held at `positions`."""
        return replace(self.search(problem.held_at(positions), rng, previous), positions=positions)

    def refine_at(
        self,
        problem: Problem,
        positions: FloatArray,
        beamformer: ComplexArray,
        rng: np.random.Generator,
    ) -> Plan:
        """One quick descent from `beamformer` with the antennas held, to try a layout out."""
        from ota_strategy.planners.pdd.search import refine

        return replace(refine(problem.held_at(positions), beamformer, rng), positions=positions)


class PddOptions(SearchOptions):
    """With `search: false`, the paper's algorithm alone: PDD, once, from a random feasible start.

    That takes no warm start, and `effort` has no effect.
    """

    # An alias, because `search` is also the method below.
    searches: bool = Field(default=True, alias="search")

    @model_serializer(mode="wrap")
    def _by_alias(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        return {_ALIASES.get(key, key): value for key, value in dump(self).items()}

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
        if self.searches:
            return super().search(problem, rng, previous, everyone=everyone)
        from ota_strategy.planners.pdd.plain import plain_pdd

        return plain_pdd(problem, rng, everyone)
