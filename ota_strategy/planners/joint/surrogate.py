"""Any scheme's error, near one plan, in the form that `pdd`'s kernels descend."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray

# Where the slopes show no curvature, a user is wanted at most this much stronger than it is.
_REACH = 6.0
# ... and one that is strong enough already may fall to this part of what it has.
_SLACK = 0.6
_EXACT = 1e-6


class Surrogate(NamedTuple):
    """const + price * (||q||^2 + sum_u (scale_u max(0, target_u - |q^H h_u|))^2).

    It has the error's slopes at the plan, where ||q|| = 1 is stationary. For `mmse` it is the
    error itself, and then `is_exact`.
    """

    scales: FloatArray
    targets: FloatArray
    price: float
    is_exact: bool

    def value(self, amplitudes: FloatArray) -> float:
        """What the brackets hold, for a unit beamformer."""
        shortfalls = self.scales * np.maximum(self.targets - amplitudes, 0)
        return float(1 + shortfalls @ shortfalls)


def fitted(amplitudes: FloatArray, slopes: FloatArray, shares: FloatArray) -> Surrogate | None:
    """None where no user would gain from being heard better."""
    wants = np.maximum(-slopes, 0)
    price = float(wants @ amplitudes) / 2
    if not 0 < price < np.inf:
        return None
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
