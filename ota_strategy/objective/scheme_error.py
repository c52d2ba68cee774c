"""The error that a problem's scheme states, as a function of how strongly each user is heard."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import (
    Channel,
    arrays_of,
    channels_at,
    has_arrays,
    of_users,
    peak_gains,
    scaled,
)
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.protocol import PlannableScheme, states_its_error

if TYPE_CHECKING:
    from ota_strategy.problem import Problem


class SchemeError:
    """Call it with |q^H h_u| on `channel`, for the error and its slope in each of those.

    Attributes
    ----------
    users
        Those that have a channel. A plan made for the scheme selects them all.
    channel
        Theirs, times sqrt(P) / sigma. A problem with no noise is given a trace of it.
    """

    def __init__(self, problem: Problem, scheme: PlannableScheme) -> None:
        self.users = np.flatnonzero(peak_gains(problem.channel, problem.antennas))
        self.channel = of_users(scaled(problem.scaled_channel, problem.shares), self.users)
        self._problem, self._scheme = problem, scheme
        self._scratch: dict[str, Any] = {}
        gain = _largest_amplitude(self.channel, problem) / _largest_amplitude(
            problem.channel, problem
        )
        self._deviation = math.sqrt(problem.max_power) / gain

    @classmethod
    def of(cls, problem: Problem) -> SchemeError | None:
        """None where the problem's scheme states no error, so that r is all there is to go by."""
        return cls(problem, problem.scheme) if states_its_error(problem.scheme) else None

    def __call__(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        ceilings = np.zeros(self._problem.users)
        ceilings[self.users] = amplitudes * self._deviation
        error, slopes = stated_error(
            self._problem, self._scheme, ceilings, self._deviation**2, self._scratch
        )
        return error, slopes[self.users] * self._deviation


def _largest_amplitude(channel: Channel, problem: Problem) -> float:
    if has_arrays(channel):
        return float(np.abs(arrays_of(channel).gains).max())
    return float(np.abs(channels_at(channel, problem.fixed_layout())).max())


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
