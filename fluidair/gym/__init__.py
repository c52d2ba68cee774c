"""Planning as a Gymnasium environment, and an agent that is trained in it as a planner.

    env = gymnasium.make("fluidair.gym:fluidair/Planning-v0", config="quickstart", settings={})

It needs the extra `gym`.
"""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fluidair.gym needs Gymnasium: pip install 'fluidair[gym]'", name="gymnasium"
    ) from error

from fluidair.gym.agent import AgentPlanner
from fluidair.gym.environment import PlanningEnv

__all__ = ["AgentPlanner", "PlanningEnv"]

gymnasium.register("fluidair/Planning-v0", "fluidair.gym.environment:PlanningEnv")
