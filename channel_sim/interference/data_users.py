"""Non-orthogonal multiple access (NOMA): data users who share the band with the learning users."""

import math
from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.interference.transmitters import Interference
from channel_sim.limits import check_range

# The search for a back-off: the least factor on the power that it tries, and its precision.
_LEAST_FACTOR, _TOLERANCE = 1e-60, 1e-10


@dataclass(frozen=True, kw_only=True)
class DataUsers(Interference):
    """The interference `data_users`. The server decodes them first, and then cancels them.

    Attributes
    ----------
    count, power_dbm, distance_m
        As for `Interference`.
    residual : float
        The share of their power that stays after successive interference cancellation (SIC).
    min_rate : float or None
        The least sum rate in bits per channel use. The learning users all lower their power by one
        factor until it is met. If even their silence does not meet it, they stay silent.
    """

    residual: float = 0.0
    min_rate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("residual", self.residual, 0, 1)
        check_range("min_rate", self.min_rate, 0, 1e6)

    @property
    def uncancelled(self) -> float:
        """The `residual`."""
        return self.residual


class SumRate:
    """The data users' log2 det(I + R^-1 sum_j P_j g_j g_j^H), with R = sigma^2 I + the learners.

    Parameters
    ----------
    data, learners : complex, shapes (data users, antennas) and (learning users, antennas)
        The channels, each times the root of its transmit power.
    """

    def __init__(self, data: ComplexArray, learners: ComplexArray, noise_power: float) -> None:
        # In the basis of the learners' singular vectors, R is diagonal at any back-off.
        count, antennas = learners.shape
        _, sizes, basis = np.linalg.svd(learners, full_matrices=count < antennas)
        self._loads: FloatArray = np.pad(sizes**2, (0, antennas - len(sizes)))
        self._data, self._noise = data @ basis.conj().T, noise_power

    def __call__(self, factor: float = 1.0) -> float:
        """The rate in bits per channel use, if the learners' powers are scaled by `factor`."""
        whitened = self._data / np.sqrt(self._noise + factor * self._loads)
        return float(np.log1p(np.linalg.svdvals(whitened) ** 2).sum() / math.log(2))

    def back_off(self, min_rate: float) -> float:
        """The largest factor up to 1 on the learners' powers that leaves this rate; or else 0."""
        if self() >= min_rate:
            return 1.0
        if self(_LEAST_FACTOR) <= min_rate:
            return 0.0
        # It is imported late, since SciPy's optimisers are slow to load.
        from scipy.optimize import brentq

        root = brentq(lambda log: self(math.exp(log)) - min_rate, math.log(_LEAST_FACTOR), 0)
        return math.exp(root - _TOLERANCE)
