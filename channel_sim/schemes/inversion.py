"""Channel inversion, the paper's scheme and the base of the other power controls.

The built-in power controls also take a block of Monte Carlo trials, whose arrays have the trials in
front of the users. A user who is not selected in a trial then has no samples, and v_u = 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Uplink, superpose
from channel_sim.schemes.sums import Signal, root_mean_squares


class ChannelInversion:
    """Channel inversion: every user arrives as strongly as the weakest one allows.

    User u arrives with the weight c_u = sqrt(eta) S_u, where eta = min_u P |z_u|^2 / (S_u v_u)^2.
    The aggregate Re(q^H y) / sum_u c_u is then the sample-weighted mean plus noise. For another
    power control, override `arrival_weights`.
    """

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """The weight c_u, from 0 to m_u, with which each user is to arrive; shape (users,).

        A user whose weight is zero stays silent. If all do, the model stays as it is.

        Parameters
        ----------
        ceilings : shape (users,)
            m_u = sqrt(P) |z_u| / v_u, the weight at full power; infinite where v_u is zero.
        rms : shape (users,)
            v_u = ||g_u|| / sqrt(entries). At least one is positive.
        """
        if ((uplink.estimated == 0) & (rms > 0)).any():
            raise ValueError("a selected user's channel is zero, so it cannot be inverted")
        return np.asarray((ceilings / uplink.samples).min(axis=-1, keepdims=True) * uplink.samples)

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send the signals with the `arrival_weights`, and scale what arrives to a mean."""
        rms = root_mean_squares(signals)
        return superpose(signals, rms, *self.power_control(rms, uplink), uplink, rng)

    def power_control(self, rms: FloatArray, uplink: Uplink) -> tuple[FloatArray, Any]:
        """The checked `arrival_weights`, and the number by which the server divides."""
        if not rms.any():
            return np.zeros(len(rms)), 0.0
        name, ceilings = type(self).__name__, uplink.ceilings(rms)
        weights = np.asarray(self.arrival_weights(ceilings, rms, uplink), dtype=float)
        if weights.shape != ceilings.shape:
            raise ValueError(
                f"{name}.arrival_weights must return shape {ceilings.shape}, not {weights.shape}"
            )
        if not np.logical_and(weights, rms).any():
            return np.zeros(weights.shape), np.zeros(weights.shape[:-1])[()]
        if (weights > ceilings * (1 + 1e-9)).any():
            raise ValueError(f"{name} asks a user to exceed its power limit")
        if (bad := ~((weights >= 0) & (weights < np.inf))).any():
            raise ValueError(
                f"{name}.arrival_weights must be finite and not negative, but one is "
                f"{weights[bad][0]:g}. The ceiling of a user whose update is zero is infinite"
            )
        if (factor := uplink.back_off(weights, rms)) == 0:
            return np.zeros(weights.shape), 0.0
        weights = weights if factor == 1 else factor * weights
        return weights, self._divisor(weights, rms, uplink)

    def _divisor(self, weights: FloatArray, rms: FloatArray, uplink: Uplink) -> Any:
        return weights.sum(axis=-1)


class WithoutPowerControl:
    """The base of the schemes that choose no arrival weights. It refuses an idle override."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        senders = [getattr(cls, name, None) for name in ("transmit", "transmit_band")]
        if not all(each.__module__.startswith("channel_sim.") for each in senders if each):
            return
        for name in ("arrival_weights", "power_control"):
            if hasattr(cls, name):
                raise TypeError(
                    f"{cls.__name__}.{name} would never be called, because the scheme that it "
                    "inherits from has no power control. Put arrival_weights in a subclass of "
                    "ChannelInversion; sparse and private take that as their inner scheme"
                )
