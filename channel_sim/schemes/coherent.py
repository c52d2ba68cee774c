"""Power control that lets weak users arrive weakly, instead of holding everyone down to them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.ranking import ranked, running_sums
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.inversion import ChannelInversion


@dataclass(frozen=True)
class CoherentPower(ChannelInversion):
    """Power control under which weak users send at full power, and the others invert.

    User u arrives with the weight c_u = min(tau w_u, m_u), where w_u is its share of the samples
    and m_u its weight at full power. In each round, tau minimises the expected error per entry,

        noise / (sum c)^2  +  spread * sum_u (c_u / sum c - w_u)^2,

    with noise = sigma^2 / 2. That assumes that the users' signals differ from their mean
    independently, with the variance spread = delta^2 sum_u w_u v_u^2. Distortion adds
    distortion * sum_u (c_u / sum c)^2, with distortion = kappa^2 / 2 sum_u w_u v_u^2.

    Attributes
    ----------
    heterogeneity : float
        delta^2: the variance of a user's signal about the mean, divided by the mean of v_u^2.
    """

    heterogeneity: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.heterogeneity < math.inf:
            raise ValueError(f"heterogeneity must be zero or more, not {self.heterogeneity}")

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """The weights at the best tau."""
        shares = uplink.shares
        power = np.vecdot(shares, rms**2)[..., None]
        spread, distortion = self.heterogeneity * power, uplink.distortion_share * power
        level = best_level(ceilings, shares, uplink.noise_power / 2, spread, distortion)
        return np.asarray(np.minimum(level[..., None] * shares, ceilings))

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """The least error above with every v_u = 1, and its derivative by each m_u."""
        noise, distortion = uplink.noise_power / 2, uplink.distortion_share
        return least_error(ceilings, uplink.shares, noise, self.heterogeneity, distortion)

    def least_errors(self, ceilings: FloatArray, uplink: Uplink) -> Any:
        """The least error above with every v_u = 1, for each trial of a block."""
        terms = uplink.shares, uplink.noise_power / 2, self.heterogeneity, uplink.distortion_share
        weights = np.minimum(best_level(ceilings, *terms)[..., None] * uplink.shares, ceilings)
        return aggregation_error(weights, *terms)


def aggregation_error(
    weights: FloatArray, shares: FloatArray, noise: float, spread: float, distortion: float = 0.0
) -> Any:
    """The expected error per entry of `CoherentPower`, for arrival weights that are not all 0."""
    total = weights.sum(axis=-1)
    noise = noise + distortion * np.vecdot(weights, weights)
    return noise / total**2 + spread * np.square(weights / total[..., None] - shares).sum(axis=-1)


def best_level(
    ceilings: FloatArray, shares: FloatArray, noise: float, spread: Any, distortion: Any = 0.0
) -> Any:
    """The tau with the least error, exactly.

    Between two users' saturation levels m_u / w_u the error is a parabola in 1 / sum c, so each
    interval has its minimum in closed form.

    Parameters
    ----------
    ceilings : shape (..., users)
        m_u, which is infinite for a user whose signal is zero. tau stops where the last of the
        others saturates, since beyond that it would only shrink the aggregate.
    shares : shape (..., users)
        w_u, which add up to 1.
    """
    ceilings, shares = ranked(ceilings / shares, ceilings, shares)
    levels = ceilings / shares
    # In interval k, the users before k are at full power and the rest are free to follow tau.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        full = np.zeros((4, *ceilings.shape))
        below = ceilings[..., :-1]
        full[:3, ..., 1:] = running_sums(np.array([below, below**2, below * shares[..., :-1]]))
        full[3, ..., 1:] = levels[..., :-1]
        full_sum, full_squares, full_cross, lowest = full
        free_sum = running_sums(shares[..., ::-1])[..., ::-1]
        free_squares = running_sums(shares[..., ::-1] ** 2)[..., ::-1]

        tilt = free_sum * full_cross - free_squares * full_sum
        load = spread + distortion
        numerator = free_sum * (noise + load * full_squares) - spread * full_sum * tilt
        denominator = spread * (free_squares * full_sum + free_sum * tilt)
        denominator += distortion * free_squares * full_sum
        stationary = np.where(denominator > 0, numerator / denominator, np.inf)
        candidates = np.minimum(np.maximum(stationary, lowest), levels)
        totals = full_sum + candidates * free_sum
        squares = full_squares + candidates**2 * free_squares
        cross = full_cross + candidates * free_squares
        errors = (noise + load * squares) / totals**2 - 2 * spread * cross / totals
    best = np.where((totals > 0) & (levels < np.inf), errors, np.inf).argmin(axis=-1)
    return candidates[*np.indices(best.shape, sparse=True), best]


def least_error(
    ceilings: FloatArray, shares: FloatArray, noise: float, spread: float, distortion: float = 0.0
) -> tuple[float, FloatArray]:
    """The error at the best tau, and its derivative by each of the finite `ceilings`."""
    level = best_level(ceilings, shares, noise, spread, distortion)
    if level == 0:
        return math.inf, np.zeros(len(shares))
    weights = np.minimum(level * shares, ceilings)
    total = weights.sum()
    excess = weights / total - shares
    by_weight = 2 * (spread * (excess - excess @ weights / total) - noise / total**2) / total
    if distortion:
        by_weight += 2 * distortion * (weights - weights @ weights / total) / total**2
    levels = ceilings / shares
    slopes = np.where(levels < level, by_weight, 0)
    # Where tau rests on a saturation level, it moves with that user's ceiling.
    if (resting := levels == level).any():
        slopes[resting] = (by_weight * shares)[levels >= level].sum() / shares[resting].sum()
    return float(aggregation_error(weights, shares, noise, spread, distortion)), slopes
