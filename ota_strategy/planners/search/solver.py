"""What the searches for precoders and against interference ask of the plain search."""

from typing import NamedTuple, Protocol

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.state import Setting
from ota_strategy.problem import Problem


class Solved(NamedTuple):
    """A plan, and the value of the cost that the search has minimised."""

    plan: Plan
    value: float


class Solver(Protocol):
    """The methods of `driver.Search`, which describes them."""

    def solved(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        held: Setting | None = None,
    ) -> Solved:
        """The best plan found for any problem."""

    def searched(self, space: Space, rng: np.random.Generator, previous: Plan | None) -> Solved:
        """The plan that the kernels find in a space."""

    def part(self, share: float) -> "Solver":
        """The search with this share of its effort."""


def lowest(*found: Solved) -> Solved:
    """The one with the lowest value; of equal ones, the first."""
    return min(found, key=lambda each: each.value)
