"""Train an agent to place the antennas and steer the beam, and run it as a planner beside pdd.

pip install 'fluidair[gym]' stable-baselines3
python examples/learning_agent.py [STEPS]
"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO

import fluidair
from fluidair.gym import AgentPlanner

# Each round has a new channel, so each step is a problem of its own.
SETTINGS = {
    "users": 5,
    "array.antennas": 2,
    "array.region": 2,
    "array.spacing_rule": "euclidean",
    "channel.noise_dbm": -70,
    "channel.correlation": 0,
    "rounds": 25,
}

torch.set_num_threads(1)
env = gymnasium.make("fluidair.gym:fluidair/Planning-v0", config="quickstart", settings=SETTINGS)


def planner_of(network):
    return AgentPlanner(lambda seen: network.predict(seen, deterministic=True)[0])


untrained = PPO("MlpPolicy", env, seed=0, device="cpu")
# An action changes nothing but its own reward, so later rewards are not counted.
agent = PPO("MlpPolicy", env, gamma=0, batch_size=256, seed=0, device="cpu")
agent.learn(int(sys.argv[1]) if sys.argv[1:] else 200_000)

methods = {
    "pdd": {},
    "agent": {"planner.name": planner_of(agent.policy)},
    "untrained": {"planner.name": planner_of(untrained.policy)},
    "fpa": {"planner.name": "fpa"},
    "mrt": {"planner.name": "mrt"},
}
print(fluidair.compare("quickstart", SETTINGS, methods=methods, draws=8))
