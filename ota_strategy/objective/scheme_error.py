"""The error that a problem's scheme states, as a function of how strongly each user is heard."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import PlannableScheme

if TYPE_CHECKING:
    from ota_strategy.problem import Problem


def stated_error(
    problem: Problem,
    scheme: PlannableScheme,
    ceilings: FloatArray,
    noise_power: float,
    scratch: dict[str, Any],
) -> tuple[float, FloatArray]:
    """The scheme's answer for all the problem's users. Raises ValueError if it cannot be right."""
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
