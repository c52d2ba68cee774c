"""Channel inversion, the paper's scheme and the base of the other power controls."""

from collections.abc import Sequence

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Signal, Uplink, root_mean_squares, superpose


class ChannelInversion:
    """Every user arrives with weight sqrt(eta) S_u, as strongly as the weakest one allows.

    eta = min_u P |z_u|^2 / (S_u v_u)^2, so the result is the sample-weighted mean plus noise.
    Override `arrival_weights` for another power control.
    """

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """The amplitude c_u with which each user's signal is to arrive.

        Parameters
        ----------
        ceilings : shape (users,)
            c_u at full power, sqrt(P) |z_u| / v_u; infinite for a silent user.
        rms : shape (users,)
            v_u = ||g_u|| / sqrt(D). At least one is positive.
        """
        return np.asarray((ceilings / uplink.samples).min() * uplink.samples)

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Simulate Re(q^H y) / sum_u c_u, with y = sum_u h_u a_u g_u / v_u + noise."""
        rms = root_mean_squares(signals)
        if not rms.any():
            return Reception.exact(np.zeros(len(signals[0])), len(signals))
        ceilings = uplink.ceilings(rms)
        weights = self.arrival_weights(ceilings, rms, uplink)
        if (weights > ceilings * (1 + 1e-9)).any():
            raise ValueError(f"{type(self).__name__} asks a user to exceed its power limit")
        if not weights.sum() > 0:
            raise ValueError("a selected user's channel is zero, so power control is impossible")
        return superpose(signals, rms, weights, weights.sum(), uplink, rng)
