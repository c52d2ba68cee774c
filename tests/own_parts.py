"""One of each part, as a user would write it. `BUILT` counts how often each was made."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from channel_sim.channels import MatrixChannel
from channel_sim.schemes import ChannelInversion
from channel_sim.streams import complex_normal, random_stream
from ota_strategy import make_planner

BUILT = Counter()


class Flat:
    changes = False

    def __init__(self, users, antennas, seed, gain: float = 1e-4):
        BUILT["channel"] += 1
        self.gains = gain * complex_normal(random_stream(seed, "flat"), users, antennas)

    def at_round(self, round_number):
        return MatrixChannel(self.gains)


class Matched:
    def __init__(self, tries: int = 1):
        BUILT["planner"] += 1

    def plan(self, problem, rng, previous):
        return make_planner("mrt").plan(problem, rng, previous)


@dataclass(frozen=True)
class BackedOff(ChannelInversion):
    factor: float = 0.5

    def __post_init__(self):
        BUILT["scheme"] += 1

    def arrival_weights(self, ceilings, rms, uplink):
        return self.factor * super().arrival_weights(ceilings, rms, uplink)


class Adagrad:
    def __init__(self, learning_rate, floor: float = 1e-6):
        BUILT["optimizer"] += 1
        self.learning_rate, self.floor = learning_rate, floor

    def step(self, weights, gradient, state):
        state.setdefault("sum of squares", np.zeros_like(gradient))
        state["sum of squares"] += gradient**2
        return weights - self.learning_rate * gradient / np.sqrt(
            state["sum of squares"] + self.floor
        )


def blobs(train, folder, features: int = 2):
    labels = np.arange(600) % 2
    return np.random.default_rng(train).normal(size=(600, features)) + labels[:, None], labels


def network(input_shape, classes, depth: int = 1, width: int = 4):
    from torch import nn

    hidden = [nn.Linear(width, width) for _ in range(depth)]
    return nn.Sequential(nn.Linear(input_shape[0], width), *hidden, nn.Linear(width, classes))
