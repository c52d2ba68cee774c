"""Planners by name. A module is imported only when its planner is asked for."""

from typing import Any, cast

from ota_strategy.planners.protocol import Planner
from ota_strategy.registry import Registry

BUILT_IN = {
    "pdd": "pdd:Pdd",
    "fpa": "fpa:FixedPositions",
    "rfa": "rfa:RandomPositions",
    "aps": "aps:AlternatingPositions",
    "select_all": "select_all:SelectAll",
    "mrt": "mrt:MaximumRatio",
    "dc": "dc:DifferenceOfConvex",
    "adsbf": "adsbf:Adsbf",
    "gsds": "gsds:Gsds",
    "joint": "joint:Joint",
    "ao": "ao:AlternatingOptimisation",
    "pso": "pso:ParticleSwarm",
    "gibbs": "gibbs:GibbsSampling",
    "coherent": "coherent:Coherent",
    "ideal": "ideal:Ideal",
}
PLANNERS = Registry(
    "planner",
    {name: f"{__package__}.{source}" for name, source in BUILT_IN.items()},
    method="plan(problem, rng, previous)",
)


def canonical_name(name: str) -> str:
    return PLANNERS.canonical(name)


def planner_class(name: str) -> type[Planner]:
    return cast(type[Planner], PLANNERS.factory(name))


def takes_option(name: str, option: str) -> bool:
    return PLANNERS.takes(name, option)


def make_planner(name: str, /, **options: Any) -> Planner:
    """Build a planner from its name and options. Raises ValueError naming what is wrong."""
    return cast(Planner, PLANNERS.make(name, options))
