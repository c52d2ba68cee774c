"""Power control that hears every class as much as it occurs, however near its holders are."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.limits import check_range
from channel_sim.schemes.air import Uplink
from channel_sim.schemes.inversion import ChannelInversion
from channel_sim.schemes.mmse import best_scale

_NEWTON_STEPS = 200
_SEARCH_STEPS = 60
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class BalancedPower(ChannelInversion):
    """Power control that evens out the classes, for users who hold different ones.

    It chooses the weights 0 <= c_u <= m_u, with x_u = c_u / sum c, to minimise

        sigma^2 / (2 (sum c)^2)  +  delta^2 v^2 ||x - w||^2
          +  kappa v^2 / (rho^2 + rho_0^2) ||sum_u x_u (pi_u - pi)||^2.

    w are the users' shares of the samples, pi_u are user u's class shares and pi those of all the
    data; rho^2 and v^2 are the means of ||pi_u - pi||^2 and v_u^2. Distortion adds its
    share d of the signals' power, d v^2 ||x||^2.

    Attributes
    ----------
    bias_weight : float
        kappa. It is large, because bias adds up over rounds and noise does not.
    heterogeneity : float
        delta^2, as in `CoherentPower`. Of the many x that balance the classes, this term picks the
        one nearest to w.
    skew_floor : float
        rho_0^2. Without it, even a slight skew of the classes would count as a bias of size v^2.
    """

    bias_weight: float = 2500.0
    heterogeneity: float = 1.0
    skew_floor: float = 0.1
    needs_class_shares: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_range("bias_weight", self.bias_weight, 0, 1e6)
        check_range("heterogeneity", self.heterogeneity, 1e-3, 1e6)
        check_range("skew_floor", self.skew_floor, 1e-6, 1e6)

    def arrival_weights(self, ceilings: FloatArray, rms: FloatArray, uplink: Uplink) -> FloatArray:
        """The weights that minimise the error above."""
        shares = uplink.shares
        # A user whose signal is zero has no ceiling, but a large weight would shrink the aggregate.
        ceilings = np.asarray(np.minimum(ceilings, (ceilings / shares)[rms > 0].max() * shares))
        if not ceilings.any():
            return ceilings
        noise = uplink.noise_power / (2 * self.heterogeneity * float(shares @ rms**2))
        mix = self._balance(ceilings, self._skews(uplink), noise, uplink).solved().mix
        return np.asarray(mix * (ceilings[mix > 0] / mix[mix > 0]).min())

    def expected_error(self, ceilings: FloatArray, uplink: Uplink) -> tuple[float, FloatArray]:
        """The least error above with every v_u = 1, and its derivative by each m_u."""
        if not ceilings.any():
            return math.inf, np.zeros(len(ceilings))
        noise, kept = uplink.noise_power / (2 * self.heterogeneity), uplink.scratch
        skews = kept["skews"] = kept["skews"] if "skews" in kept else self._skews(uplink)
        best = self._balance(ceilings, skews, noise, uplink).solved(kept.get("prices"))
        kept["prices"] = best.prices
        unevenness = np.square(best.mix - uplink.shares).sum() + np.square(best.mix @ skews).sum()
        slopes = -2 * best.scale * np.maximum(best.unclipped - best.scale * ceilings, 0)
        error = float(noise * best.scale**2 + unevenness)
        distortion = uplink.distortion_share
        distorted = distortion * float(best.mix @ best.mix)
        return self.heterogeneity * error + distorted, (self.heterogeneity + distortion) * slopes

    def _balance(
        self, ceilings: FloatArray, skews: FloatArray, noise: float, uplink: Uplink
    ) -> "_Balance":
        """The problem to solve. Completing the square takes the distortion into its other terms."""
        load = 1 + uplink.distortion_share / self.heterogeneity
        return _Balance(ceilings, uplink.shares / load, skews / math.sqrt(load), noise / load)

    def _skews(self, uplink: Uplink) -> FloatArray:
        """The rows pi_u - pi of B, scaled so that the bias term is delta^2 v^2 ||B^T x||^2."""
        if uplink.class_shares is None:
            raise ValueError(
                "the scheme balanced needs every user's class shares: clients report them in "
                "the metric 'class-shares', and a problem holds them as class_shares"
            )
        overall = uplink.overall_class_shares
        skews = uplink.class_shares - (
            uplink.shares @ uplink.class_shares if overall is None else overall
        )
        mean_skew = np.square(skews).sum(axis=1).mean() + self.skew_floor
        if skews.shape[1] > len(skews):
            skews = np.asarray(np.linalg.qr(skews.T, mode="r")).T
        return np.asarray(skews * math.sqrt(self.bias_weight / (mean_skew * self.heterogeneity)))


@dataclass(frozen=True)
class _Response:
    """The best x (`mix`) and a (`scale`) at given dual variables (`prices`).

    `unclipped` is what x would be without its limits, and `ascent` is the dual's gradient.
    """

    prices: FloatArray
    unclipped: FloatArray
    scale: float
    mix: FloatArray
    ascent: FloatArray


class _Balance:
    """Minimise noise a^2 + ||x - w||^2 + ||B^T x||^2 over sum x = 1 and 0 <= x <= a m.

    The dual has one price for the sum and one for each class, however many users there are. It is
    concave and piecewise quadratic, so Newton's method ends on its exact maximum.
    """

    def __init__(
        self, ceilings: FloatArray, shares: FloatArray, skews: FloatArray, noise: float
    ) -> None:
        self._ceilings, self._shares, self._noise = ceilings, shares, noise
        self._columns = np.column_stack([np.ones(len(shares)), skews])
        self._sum = np.eye(self._columns.shape[1])[0]

    def solved(self, guess: FloatArray | None = None) -> _Response:
        point = self._response(np.zeros(len(self._sum)) if guess is None else guess)
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.solve(self._curvature(point), point.ascent).astype(float)
            size = abs(point.prices[0]) + self._shares @ self._shares
            if step @ point.ascent <= _TOLERANCE**2 * size:
                break
            point, last = self._line_search(point, step), point
            if point is last:
                break
        return point

    def _response(self, prices: FloatArray) -> _Response:
        unclipped = self._shares + self._columns @ prices
        scale = best_scale(unclipped, self._ceilings, self._noise)
        mix = np.minimum(np.maximum(unclipped, 0), scale * self._ceilings)
        ascent = self._sum - mix @ self._columns - prices * (1 - self._sum)
        return _Response(prices, unclipped, scale, mix, ascent)

    def _curvature(self, point: _Response) -> FloatArray:
        positive = point.unclipped > 0
        full = positive & (point.unclipped >= point.scale * self._ceilings * (1 - 1e-12))
        free, reach = self._columns[positive & ~full], self._ceilings[full]
        curvature = free.T @ free + np.diag(1 - self._sum)
        if reach.any():
            pulled = reach @ self._columns[full]
            curvature += np.outer(pulled, pulled / (self._noise + reach @ reach))
        # This entry is zero only if nobody is heard, which would make the matrix singular.
        curvature[0, 0] = curvature[0, 0] or 1
        return np.asarray(curvature)

    def _line_search(self, start: _Response, step: FloatArray) -> _Response:
        """A line search for the dual's maximum within one `step`, by regula falsi on the slope."""
        best, first = start, float(step @ start.ascent)
        low, rising, high, falling, length = 0.0, first, 1.0, 0.0, 1.0
        for _ in range(_SEARCH_STEPS):
            point = self._response(start.prices + length * step)
            slope = float(step @ point.ascent)
            if slope >= -1e-9 * first:
                if length == 1 or slope < first / 2:
                    return point
                best, low, rising, falling = point, length, slope, falling / 2
            else:
                high, falling, rising = length, slope, rising / 2
            length = low + (high - low) * min(max(rising / (rising - falling), 0.02), 0.9)
        return best
