"""Truncated channel inversion (Zhu, Wang and Huang, arXiv 1812.11494)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.ranking import ranked, running_sums
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.inversion import ChannelInversion

_MAX_THRESHOLD_DB = 1000


@dataclass(frozen=True)
class TruncatedInversion(ChannelInversion):
    """Channel inversion among the strong users. The others stay silent.

    Attributes
    ----------
    threshold_db : float or None
        The least power gain |z_u|^2, in dB and with the path loss, at which a user transmits.
        With None, the users are ranked by m_u / w_u, and cut where sum_u c_u is largest.
    """

    threshold_db: float | None = None

    def __post_init__(self) -> None:
        if self.threshold_db is not None and not abs(self.threshold_db) <= _MAX_THRESHOLD_DB:
            raise ValueError(f"threshold_db must be a gain in dB, not {self.threshold_db}")

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """Weights in proportion to the samples for the users who are kept, and else zero."""
        levels = ceilings / uplink.shares
        kept = self._kept(levels, uplink)
        level = np.where(kept, levels, np.inf).min(axis=-1, keepdims=True)
        return np.asarray(kept * uplink.shares * np.where(level < np.inf, level, 0))

    def _kept(self, levels: FloatArray, uplink: Uplink) -> NDArray[np.bool_]:
        if self.threshold_db is not None:
            return np.asarray(np.abs(uplink.estimated) ** 2 >= 10 ** (self.threshold_db / 10))
        negated, shares = ranked(-levels, -levels, uplink.shares)
        totals = np.where(negated > -np.inf, -negated, -1) * running_sums(shares)
        last = totals.argmax(axis=-1, keepdims=True)
        return np.asarray(levels >= -np.take_along_axis(negated, last, axis=-1))
