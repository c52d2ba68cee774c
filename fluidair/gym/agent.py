"""A trained agent as a planner."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.channels.structure import POSITIONS
from fluidair.gym.coding import Coding, split
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem


class AgentPlanner:
    """A planner that asks a `policy` in every round, as `PlanningEnv` would.

    Parameters
    ----------
    policy
        A function from an observation to an action, which must not be random.
    """

    every_round: ClassVar[bool] = True
    wideband: ClassVar[bool] = True
    # The policy names each antenna's place, and observes it there in the next round.
    keeps_labels: ClassVar[bool] = True

    def __init__(self, policy: Callable[[Any], ArrayLike]) -> None:
        self.policy = policy

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """The plan of the policy's action. Raises ValueError if users have come or gone."""
        if (users := problem.state.setdefault("users", problem.users)) != problem.users:
            raise ValueError(f"the agent observes {users} users, but {problem.users} are present")
        coding = Coding(problem)
        present = coding.plain
        if previous is not None:
            present |= previous.controls
            present |= {} if previous.positions is None else {POSITIONS: previous.positions}
        setting, beams = coding.decoded(self.policy(coding.observation(present)), present)
        positions, controls = split(setting)
        return problem.plan(beams, positions, controls=controls)
