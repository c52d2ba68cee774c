"""The reference with no radio."""

from collections.abc import Sequence

import numpy as np

from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.inversion import WithoutPowerControl
from channel_sim.schemes.sums import Signal, weighted_sums


class NoRadio(WithoutPowerControl):
    """The exact sample-weighted mean, as if over a perfect digital link."""

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Return the exact mean, at no cost."""
        (mean,) = weighted_sums(signals, uplink.shares[None])
        return Reception.exact(mean, len(signals))

    def true_error(self, uplink: Uplink) -> float:
        """Zero, whatever the channel is."""
        return 0.0
