"""The jammer, which is also the base of every other kind of interference."""

from dataclasses import dataclass

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.limits import check_count, check_range
from channel_sim.settings import ChannelSettings, watts
from channel_sim.streams import complex_normal

MAX_INTERFERERS = 1_000


@dataclass(frozen=True, kw_only=True)
class Interference:
    """The interference `jammer`: transmitters that send Gaussian symbols.

    Their channels are drawn like the users', and the server estimates them in the same way. A kind
    of your own inherits from this class, and overrides `symbols` or `powers`.

    Attributes
    ----------
    count : int
        The number of transmitters.
    power_dbm : float or None
        The power of each, on each subcarrier. By default it is the users' limit.
    distance_m : float, (nearest, furthest) or None
        Their distance from the server in metres. By default they are placed like the users.
    """

    count: int = 1
    power_dbm: float | None = None
    distance_m: float | tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_count("count", self.count, MAX_INTERFERERS)
        check_range("power_dbm", self.power_dbm, -200, 200)
        if self.distance_m is not None:
            nearest, furthest = np.broadcast_to(self.distance_m, 2).tolist()
            check_range("distance_m", nearest, 0.01, 1e6)
            check_range("the far end of distance_m", furthest, nearest, 1e6)

    def powers(self, channel: ChannelSettings) -> FloatArray:
        """Each transmitter's mean power in watts, shape (count,)."""
        level = channel.power_dbm if self.power_dbm is None else self.power_dbm
        if np.ptp(level):
            raise ValueError("the users' power limits differ, so set interference.power_dbm")
        return np.full(self.count, watts(np.max(level)))

    def symbols(self, rng: np.random.Generator, uses: int) -> ComplexArray:
        """Draw what they send, shape (count, channel uses), with a mean power of 1.

        They are not synchronised with the server, so each symbol arrives with a random phase.
        """
        return complex_normal(rng, self.count, uses)

    @property
    def uncancelled(self) -> float:
        """The share of their power that is left after any interference cancellation."""
        return 1.0
