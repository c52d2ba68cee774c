"""Planning for over-the-air federated learning, and the Flower strategy that uses it."""

from typing import TYPE_CHECKING, Any

from channel_sim.settings import ArraySettings, ChannelSettings
from ota_strategy.aggregation.costs import CostSettings
from ota_strategy.aggregation.optimizers import Optimizer
from ota_strategy.aggregation.transmission import make_scheme
from ota_strategy.attacks.adversary import Attackers, make_attack
from ota_strategy.attacks.kinds import Attack, AttackView
from ota_strategy.errors import FederationError
from ota_strategy.files.plan_file import load_plan, save_plan
from ota_strategy.files.problem_file import load_problem, save_problem
from ota_strategy.interference.known import Interferers
from ota_strategy.memory.history import History
from ota_strategy.memory.ledger import Ledger
from ota_strategy.plan import InfeasiblePlanError, Plan
from ota_strategy.planners import Planner, make_planner, solve
from ota_strategy.problem import Problem
from ota_strategy.proofs import certify
from ota_strategy.radio import Radio
from ota_strategy.scheduler import Schedule, StrategyState

if TYPE_CHECKING:
    from ota_strategy.strategy import OtaStrategy

__all__ = [
    "ArraySettings",
    "Attack",
    "AttackView",
    "Attackers",
    "ChannelSettings",
    "CostSettings",
    "FederationError",
    "History",
    "InfeasiblePlanError",
    "Interferers",
    "Ledger",
    "Optimizer",
    "OtaStrategy",
    "Plan",
    "Planner",
    "Problem",
    "Radio",
    "Schedule",
    "StrategyState",
    "certify",
    "load_plan",
    "load_problem",
    "make_attack",
    "make_planner",
    "make_scheme",
    "save_plan",
    "save_problem",
    "solve",
]


def __getattr__(name: str) -> Any:
    # The import is late, so that planning alone does not import Flower.
    if name == "OtaStrategy":
        from ota_strategy.strategy import OtaStrategy

        return OtaStrategy
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
