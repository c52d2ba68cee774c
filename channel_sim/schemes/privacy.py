"""The exact epsilon of a Gaussian mechanism (Balle and Wang, 2018).

A mechanism whose sensitivity is mu times its noise's deviation has, for each epsilon,

    delta = Phi(mu / 2 - epsilon / mu) - exp(epsilon) Phi(-mu / 2 - epsilon / mu).

Several such mechanisms together are one, whose mu^2 is the sum of theirs. SciPy is imported late,
because every command would otherwise wait for it.
"""

import functools
import math


def gaussian_epsilon(mu: float, delta: float) -> float:
    """The least epsilon at this delta."""
    from scipy.optimize import brentq

    if mu == math.inf:
        return math.inf
    if mu == 0 or _delta(mu, 0) <= delta:
        return 0.0
    # This is the Renyi bound, which is never too low.
    most = mu**2 / 2 + mu * math.sqrt(2 * math.log(1 / delta))
    return float(brentq(lambda epsilon: _delta(mu, epsilon) - delta, 0, most, xtol=1e-14))


@functools.lru_cache(maxsize=16)
def largest_mu(epsilon: float, delta: float) -> float:
    """The mu at which `gaussian_epsilon` is `epsilon`."""
    from scipy.optimize import brentq

    most = 40 + 2 * math.sqrt(epsilon)
    return float(brentq(lambda mu: _delta(mu, epsilon) - delta, 1e-300, most, xtol=1e-300))


def _delta(mu: float, epsilon: float) -> float:
    from scipy.special import erfcx, ndtr

    below, above = epsilon / mu - mu / 2, epsilon / mu + mu / 2
    # This is exp(epsilon) Phi(-above), in a form that does not overflow.
    second = math.exp(-below * below / 2) * float(erfcx(above / math.sqrt(2))) / 2
    return float(ndtr(-below)) - second
