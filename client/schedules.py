"""Schedules of the learning rate. Each gives the factor on it in a round, counted from 1.

Round t has the rate that PyTorch's scheduler of the same kind has after t - 1 steps.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from client.factories import running_user_code

_Count = Annotated[int, Field(ge=1)]
_Size = Annotated[float, Field(ge=0)]


def step(round_number: int, step_size: _Count = 30, gamma: _Size = 0.1) -> float:
    """`StepLR`: the rate is multiplied by `gamma` after every `step_size` rounds."""
    return gamma ** ((round_number - 1) // step_size)


def cosine(
    round_number: int,
    rounds: int,
    learning_rate: float,
    T_max: _Count | None = None,
    eta_min: _Size = 0.0,
) -> float:
    """`CosineAnnealingLR`: the rate falls to `eta_min` in `T_max` rounds, by default the run's."""
    floor, phase = eta_min / learning_rate, math.pi * (round_number - 1) / (T_max or rounds)
    return floor + (1 - floor) * (1 + math.cos(phase)) / 2


def inverse(round_number: int, decay: _Size = 1.0) -> float:
    """1 / (1 + `decay` (t - 1)), which is 1 / t by default. Adagrad's `lr_decay` does the same."""
    return 1 / (1 + decay * (round_number - 1))


SCHEDULES: dict[str, Callable[..., float]] = {"step": step, "cosine": cosine, "1/t": inverse}


def rate_factors(
    schedule: Callable[..., Any], arguments: Mapping[str, Any], rounds: int
) -> NDArray[np.float64]:
    """The schedule's factors for rounds 1 to `rounds`. Raises ValueError for an unusable one."""
    with running_user_code("training.schedule, a function of the round from 1,"):
        factors = np.array([*map(float, map(partial(schedule, **arguments), range(1, rounds + 1)))])
    if len(wrong := np.flatnonzero(~(np.isfinite(factors) & (factors >= 0)))):
        raise ValueError(
            f"training.schedule gives {factors[wrong[0]]:g} for round {wrong[0] + 1}, but a factor "
            "on the learning rate must be finite, and zero or more"
        )
    return factors
