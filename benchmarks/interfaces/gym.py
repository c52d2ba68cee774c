"""A step of the Gymnasium environment, against drawing a round's channel at one setting."""

import time
from functools import partial

import numpy as np

from benchmarks.interfaces.bench import Bench, Settings
from benchmarks.interfaces.case import Case, Pair
from benchmarks.interfaces.features import CHANNELS, SIZES, sized
from configs.loader import load_experiment

_STEPS = 100


def _means(size: str, settings: Settings, bench: Bench) -> Pair:
    from fluidair.gym import PlanningEnv

    changes = sized(bench, size, {**settings, "channel.correlation": 0.9, "rounds": _STEPS + 1})
    env, radio = PlanningEnv("quickstart", changes), load_experiment("quickstart", changes).radio()
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    env.reset(seed=0)
    users, drawing, stepping = np.arange(env.problem.users), 0.0, 0.0
    for round_number in range(1, _STEPS + 1):
        action, started = env.action_space.sample(), time.process_time()
        problem = radio.problem(round_number, users, np.ones(len(users)), None)
        problem.channels_at(problem.fixed_layout())
        between = time.process_time()
        env.step(action)
        drawing += between - started
        stepping += time.process_time() - between
    return Pair(stepping / _STEPS, drawing / _STEPS)


CASES = [
    Case(f"gym/{name}-{size}", "drawing the channel", partial(_means, size, settings))
    for size in SIZES
    for name, settings in ({"default": {}} | CHANNELS).items()
]
