"""Truncated channel inversion (Zhu, Wang and Huang, arXiv 1812.11494)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Signal, Uplink, root_mean_squares, superpose
from channel_sim.schemes.inversion import ChannelInversion

_MAX_THRESHOLD_DB = 1000


@dataclass(frozen=True)
class TruncatedInversion(ChannelInversion):
    """Inversion among the strong users. The rest stay silent, and if all do, nothing is heard.

    Attributes
    ----------
    threshold_db
        The least |z_u|^2, path loss included, with which a user transmits. With None, the cut on
        m_u / w_u that makes sum c_u largest.
    """

    threshold_db: float | None = None

    def __post_init__(self) -> None:
        if self.threshold_db is not None and not abs(self.threshold_db) <= _MAX_THRESHOLD_DB:
            raise ValueError(f"threshold_db must be a gain in dB, not {self.threshold_db}")

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        levels = ceilings / uplink.shares
        kept = self._kept(levels, uplink)
        level = levels[kept].min(initial=np.inf)
        return np.asarray(kept * uplink.shares * (level if level < np.inf else 0))

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        rms = root_mean_squares(signals)
        weights = self.arrival_weights(uplink.ceilings(rms), rms, uplink)
        if not weights.any():
            return Reception.exact(np.zeros(len(signals[0])), len(signals))
        return superpose(signals, rms, weights, weights.sum(), uplink, rng)

    def _kept(self, levels: FloatArray, uplink: Uplink) -> NDArray[np.bool_]:
        if self.threshold_db is not None:
            return np.asarray(np.abs(uplink.estimated) ** 2 >= 10 ** (self.threshold_db / 10))
        order = np.argsort(-levels, kind="stable")
        totals = levels[order] * np.cumsum(uplink.shares[order])
        return np.asarray(levels >= levels[order[np.where(totals < np.inf, totals, -1).argmax()]])
