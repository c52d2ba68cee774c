"""Planners by name. A module is imported only when its planner is asked for."""

from typing import Any, cast

from ota_strategy.planners.protocol import Planner
from ota_strategy.registry import Registry

BUILT_IN = {
    "pdd": "pdd:Pdd",
    "fpa": "baselines.fpa:FixedPositions",
    "rfa": "baselines.rfa:RandomPositions",
    "aps": "baselines.aps:AlternatingPositions",
    "select_all": "baselines.select_all:SelectAll",
    "mrt": "baselines.mrt:MaximumRatio",
    "eigen": "baselines.eigen:Eigenvector",
    "dc": "baselines.convex.dc:DifferenceOfConvex",
    "adsbf": "baselines.convex.adsbf:Adsbf",
    "gsds": "baselines.convex.gsds:Gsds",
    "joint": "joint:Joint",
    "ao": "baselines.ao:AlternatingOptimisation",
    "pso": "baselines.pso:ParticleSwarm",
    "gibbs": "baselines.gibbs:GibbsSampling",
    "strongest_port": "baselines.hardware:StrongestPort",
    "no_surface": "baselines.hardware:NoSurface",
    "coherent": "joint.coherent:Coherent",
    "most_users": "limited:MostUsers",
    "least_power": "limited:LeastPower",
    "round_robin": "baselines.round_robin:RoundRobin",
    "budgeted": "budgeted:Budgeted",
    "ideal": "ideal:Ideal",
}
PLANNERS = Registry(
    "planner",
    {name: f"{__package__}.{source}" for name, source in BUILT_IN.items()},
    method="plan(problem, rng, previous)",
)


def canonical_name(name: str) -> str:
    """The usual spelling of a planner's name: `select_all` for `Select-All`."""
    return PLANNERS.canonical(name)


def make_planner(name: str, /, **options: Any) -> Planner:
    """Build a planner from its name and options. Raises ValueError naming what is wrong."""
    return cast(Planner, PLANNERS.make(name, options))
