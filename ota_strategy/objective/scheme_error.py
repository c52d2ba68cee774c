"""The error that a problem's scheme states, as a function of how strongly each user is heard."""

import math
from typing import Any, Protocol

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import PlannableScheme


class _Users(Protocol):
    """The fields of a `Problem` that a scheme is told."""

    @property
    def samples(self) -> FloatArray: ...
    @property
    def max_power(self) -> float: ...
    @property
    def class_shares(self) -> FloatArray | None: ...


def stated_error(
    problem: _Users,
    scheme: PlannableScheme,
    ceilings: FloatArray,
    noise_power: float,
    scratch: dict[str, Any],
) -> tuple[float, FloatArray]:
    """The scheme's `expected_error` for all the users. Raises ValueError if it cannot be right."""
    links = (ceilings / math.sqrt(problem.max_power)).astype(complex)
    uplink = Uplink(
        links,
        links,
        problem.samples,
        noise_power,
        problem.max_power,
        problem.class_shares,
        scratch=scratch,
    )
    answer = scheme.expected_error(ceilings, uplink)
    try:
        error, slopes = float(answer[0]), np.asarray(answer[1], dtype=float)
        if error >= 0 and slopes.shape == ceilings.shape and not np.isnan(slopes).any():
            return error, slopes
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"{type(scheme).__name__}.expected_error must return an error of zero or more, and "
        f"{len(ceilings)} slopes, one for each user and none of them NaN"
    )
