"""The settings from which the search on rows starts. Narrowband plans supply most of them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.controls.goals import Solver
from ota_strategy.problem import Problem

# The smallest region tried is this many times as wide as the antennas need.
_LEEWAY = 1.04
# Each region tried is at most this many times as wide as the next, if so many of them allow that.
_SHRINKING, _MOST_REGIONS = 1.3, 3


def forced_layout(problem: Problem) -> FloatArray | None:
    """Where the antennas stand, if a travel limit keeps them there and nothing else can be set.

    A fixed array that breaks the spacing rule is kept too, since no small move would mend that.
    """
    region = problem.region
    if region is None or region.anchor is None:
        return None
    is_pinned = region.max_travel == 0 and not problem.controls
    return region.anchor if is_pinned or region.violation(region.anchor) else None


def may_take_fixed_array(region: Region, layout: FloatArray) -> bool:
    """Whether movable antennas may stand as the fixed array, which has this `layout`.

    Its rows and columns are free of the rule `per_axis`, under which no other layout is compact.
    It must still lie in the region, and keep the antennas far enough apart.
    """
    return region.is_fixed(layout) and not replace(region, rule="euclidean").violation(layout)


def narrow_plans(
    problem: Problem,
    solvers: tuple[Solver, Solver],
    rng: np.random.Generator,
    previous: Plan | None,
    robust: bool,
) -> Iterator[Plan]:
    """The first solver's plan for the carrier's estimate, and the second's in smaller regions.

    A wrong angle turns a path the more, the further an antenna is from the origin.
    """
    narrow = replace(problem, subcarriers=(), uncertainty=None)
    yield solvers[0](narrow, rng, previous)
    region, errors = problem.region, problem.uncertainty
    if robust and errors and errors.angle_error_deg and region and region.anchor is None:
        for smaller in _smaller_regions(region, problem.antennas):
            plan = solvers[1](replace(narrow, region=smaller), rng, previous)
            if plan.positions is not None and region.violation(plan.positions) is None:
                yield plan


def _smaller_regions(region: Region, antennas: int) -> list[Region]:
    def scaled(factor: float) -> Region:
        return replace(region, size=(region.size[0] * factor, region.size[1] * factor))

    def fits(factor: float) -> bool:
        try:
            scaled(factor / _LEEWAY).check_fits(antennas)
        except ValueError:
            return False
        return True

    least = min(filter(fits, np.geomspace(0.02, 1, 100).tolist()), default=1.0)
    count = min(math.ceil(math.log(1 / least, _SHRINKING)), _MOST_REGIONS)
    return [scaled(least ** (1 - step / count)) for step in range(count)]
