"""The error that a problem's scheme states, as a function of how strongly each user is heard."""

import math
from typing import Any, Self

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel, arrays_of, has_arrays, of_users, peak_gains, scaled
from channel_sim.schemes.protocol import PlannableScheme, states_its_error
from channel_sim.schemes.whole_error import meant_weights
from ota_strategy.objective.scheme_error import planned_uplink, stated_error
from ota_strategy.problem import Problem


class SchemeError:
    """A function from each user's |q^H h_u| on `channel` to the error and its slope in each.

    Attributes
    ----------
    users
        The users whose channel is not zero. A plan made for the scheme selects them all.
    channel
        Their channels, times sqrt(P) / sigma. Without noise, sigma is taken to be tiny.
    """

    def __init__(self, problem: Problem, scheme: PlannableScheme) -> None:
        self.users = np.flatnonzero(peak_gains(problem.scaled_channel, problem.antennas))
        self.channel = of_users(scaled(problem.scaled_channel, problem.shares), self.users)
        self._problem, self._scheme = problem, scheme
        self._scratch: dict[str, Any] = {}
        most = float(np.max(problem.max_power))
        reach = np.broadcast_to(np.sqrt(problem.max_power / np.float64(most)), problem.users)
        unscaled = _largest_amplitude(scaled(problem.channel, reach), problem)
        if unscaled == 0:
            raise ValueError("every user's channel is zero on the fixed array")
        factor = _largest_amplitude(self.channel, problem) / unscaled
        self._deviation = math.sqrt(most) / factor

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """The error of the problem's own scheme, or None if that scheme states no error."""
        return cls(problem, problem.scheme) if states_its_error(problem.scheme) else None

    def __call__(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        """The error, and its slope in each of the `amplitudes`."""
        error, slopes = stated_error(self._problem, self._scheme, *self._told(amplitudes))
        return error, slopes[self.users] * self._deviation

    def weights(self, amplitudes: FloatArray) -> FloatArray:
        """The weight that the scheme means each user to have in the aggregate."""
        uplink = planned_uplink(self._problem, *self._told(amplitudes))
        return meant_weights(self._scheme, uplink)[self.users]

    def _told(self, amplitudes: FloatArray) -> tuple[FloatArray, float, dict[str, Any]]:
        """All users' ceilings, the noise power and the scratch, as the scheme is told them."""
        ceilings = np.zeros(self._problem.users)
        ceilings[self.users] = amplitudes * self._deviation
        return ceilings, self._deviation**2, self._scratch


def _largest_amplitude(channel: Channel, problem: Problem) -> float:
    gains = arrays_of(channel).gains if has_arrays(channel) else channel.at(problem.fixed_layout())
    return float(np.abs(gains).max())
