"""The power control with the least mean squared error (Cao, Zhu, Xu and Huang)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.ranking import ranked, running_sums
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.inversion import ChannelInversion

# These stand for 0 and infinity where a quotient or a product would otherwise have no value.
_TINY, _HUGE = 1e-300, 1e300


@dataclass(frozen=True)
class MinimumError(ChannelInversion):
    """Power control with the least mean squared error.

    User u, with the share w_u of the samples and the weight m_u at full power, arrives with
    c_u = min(w_u / a, m_u), and the aggregate is a Re(q^H y). For independent signals the error
    per entry is

        sum_u v_u^2 max(0, w_u - a m_u)^2  +  a^2 sigma^2 / 2,

    and the scale a minimises it. At a low SNR that shrinks the aggregate towards zero.
    Distortion adds d a^2 sum_u c_u^2 v_u^2, with d = kappa^2 / 2, and turns w_u into w_u / (1 + d).
    If a subclass overrides `arrival_weights`, a is the scale with the least error for its weights.
    """

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """The weights c_u at the best scale a."""
        targets, noise = _targets_and_noise(uplink)
        reach = np.minimum(ceilings, _HUGE) * rms
        scale = best_scale(targets * rms, reach, noise)[..., None]
        return np.asarray(np.minimum(targets / np.where(scale > 0, scale, np.inf), ceilings))

    def _divisor(self, weights: FloatArray, rms: FloatArray, uplink: Uplink) -> Any:
        """1 / a, for the a that minimises sum_u v_u^2 (w_u - a c_u)^2 + a^2 sigma^2 / 2."""
        (targets, noise), amplitudes = _targets_and_noise(uplink), weights * rms
        return (np.vecdot(amplitudes, amplitudes) + noise) / np.vecdot(amplitudes, targets * rms)

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """The error above with every v_u = 1, and its derivative by each m_u."""
        load, (targets, noise) = 1 + uplink.distortion_share, _targets_and_noise(uplink)
        scale = best_scale(targets, ceilings, noise)
        shortfalls = np.maximum(targets - scale[..., None] * ceilings, 0)
        floor = np.vecdot(uplink.distortion_share * targets, targets)
        error = np.vecdot(shortfalls, shortfalls) + noise * scale**2 + floor
        return load * error, -2 * load * scale[..., None] * shortfalls

    def least_errors(self, ceilings: FloatArray, uplink: Uplink) -> Any:
        """The error above with every v_u = 1, for each trial of a block."""
        return self.expected_error(ceilings, uplink)[0]


def _targets_and_noise(uplink: Uplink) -> tuple[FloatArray, float]:
    """w_u and sigma^2 / 2, both over 1 + d."""
    load = 1 + uplink.distortion_share
    return uplink.shares / load, uplink.noise_power / 2 / load


def best_scale(targets: FloatArray, reach: FloatArray, noise: float) -> Any:
    """The least a >= 0 that minimises sum_u max(0, target_u - a reach_u)^2 + noise a^2.

    The users that fall short are those with the lowest reach / target. Each such set has a
    stationary point in closed form, and the true one is the largest of them.
    """
    if not (counted := (reach > 0) & (targets > 0)).all():
        # With no reach, any positive target will do. This one keeps equal targets equal.
        largest = targets.max(axis=-1, keepdims=True, initial=_TINY)
        targets, reach = np.maximum(targets, largest * ~counted), reach * counted
    reach, targets = ranked(reach / targets, reach, targets)
    powers = running_sums(reach * reach) + (noise or _TINY)
    return (running_sums(targets * reach) / powers).max(axis=-1)
