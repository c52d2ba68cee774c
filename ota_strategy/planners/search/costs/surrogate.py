"""A local model of any smooth cost, in the form that the kernels can descend."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray

# Where the gradients show no curvature, a weak user's target lies this many amplitudes higher.
_REACH = 6.0
# The target of a user who is strong enough is this share of its amplitude.
_SLACK = 0.6
_EXACT = 1e-6


class Surrogate(NamedTuple):
    """The model const + price * (||q||^2 + sum_u (scale_u max(0, target_u - |q^H h_u|))^2).

    It has the cost's gradients at the present plan, and is stationary in ||q|| at ||q|| = 1.
    `is_exact` is true if it equals the cost everywhere, as it does for the error of `mmse`.
    """

    scales: FloatArray
    targets: FloatArray
    price: float
    is_exact: bool

    def value(self, amplitudes: FloatArray) -> float:
        """The model without its constant and its price, for a unit beamformer."""
        shortfalls = self.scales * np.maximum(self.targets - amplitudes, 0)
        return float(1 + shortfalls @ shortfalls)


def fitted(amplitudes: FloatArray, gradients: FloatArray, shares: FloatArray) -> Surrogate:
    """The surrogate with these gradients at these amplitudes."""
    wants = np.maximum(-gradients, 0)
    price = float(wants @ amplitudes) / 2
    if not 0 < price < np.inf:
        # The cost is flat here, so any user may as well get a higher gain.
        level = np.full(len(shares), amplitudes.max() or 1.0)
        return Surrogate(1 / level, level, 1.0, False)
    wants, short = wants / (2 * price), wants > 0
    # Under a power control that caps each user, want_u = curvature * (target_u - amplitude_u),
    # with targets that are linear in the shares.
    terms = np.column_stack([np.ones(len(shares)), shares / shares.mean(), amplitudes])
    terms[:, 2] /= (typical := amplitudes[short].mean())
    factors = np.linalg.lstsq(terms[short], wants[short], rcond=1e-9)[0]
    curvature, line = -factors[2] / typical, terms @ factors
    misfit = np.abs(np.maximum(line, 0) - wants).max() / wants.max()
    if misfit < _EXACT and curvature * typical > 1e-3 * wants.max():
        scales = np.full(len(shares), np.sqrt(curvature))
        return Surrogate(scales, amplitudes + line / curvature, price, True)
    sizes = np.maximum(amplitudes, 0.3 * typical)
    curvatures = np.where(short, wants, wants[short].mean()) / (_REACH * sizes)
    targets = np.where(short, amplitudes + _REACH * sizes, _SLACK * amplitudes)
    return Surrogate(np.sqrt(curvatures), targets, price, False)
