"""Ports whose Rayleigh-faded powers are joined by a Gumbel or a Clayton copula.

By Marshall and Olkin's construction, u_m = psi(E_m / V) has the copula of the generator psi, if the
E_m are exponential and psi is the Laplace transform of the link's one V. A port's power is the
exponential quantile of u_m.
"""

from collections.abc import Callable

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel
from channel_sim.propagation import Band, RandomChannels

_TINY = 1e-300


def _gumbel(own: FloatArray, shared: ComplexArray, theta: float) -> FloatArray:
    """psi(t) = exp(-t^(1 / theta)), with a positive stable V by Kanter's formula."""
    index, angle = 1 / theta, np.maximum(np.abs(np.angle(shared)), _TINY)
    rest = np.sin((1 - index) * angle) / np.maximum(np.abs(shared) ** 2, _TINY)
    v_to_index = np.sin(index * angle) ** index * rest ** (1 - index) / np.sin(angle)
    return np.asarray(own**index / v_to_index)


def _clayton(own: FloatArray, shared: ComplexArray, theta: float) -> FloatArray:
    """psi(t) = (1 + t)^(-1 / theta), with V ~ Gamma(1 / theta)."""
    from scipy.special import gammainccinv

    # Gamma(a) is Gamma(a + 1) U^(1 / a). Its logarithm does not underflow at a large theta.
    larger = gammainccinv(1 / theta + 1, np.exp(-(np.abs(shared) ** 2)))
    uniform = np.abs(np.angle(shared)) / np.pi
    log_v = np.log(np.maximum(larger, _TINY)) + theta * np.log(np.maximum(uniform, _TINY))
    return np.asarray(np.logaddexp(0, np.log(own) - log_v) / theta)


# For each copula: -log u_m from the E_m, one CN(0, 1) draw and theta; and its least theta.
COPULAS: dict[str, tuple[Callable[[FloatArray, ComplexArray, float], FloatArray], float]] = {
    "gumbel": (_gumbel, 1.0),
    "clayton": (_clayton, 0.001),
}
MAX_DEPENDENCE = 100.0


class CopulaChannels:
    """Turns Rayleigh channels with 1 + `ports` entries for each link into the ports' gains.

    A link's first entry gives V, and each other one a port's E_m and phase. Those entries are
    independent CN(0, 1) in every round and on every subcarrier, so the copula holds there too. With
    no dependence, each port keeps its own entry.
    """

    def __init__(self, source: RandomChannels, ports: int, model: str, dependence: float) -> None:
        self.changes, self.mean_gains = source.changes, source.mean_gains
        self._source, self._ports, self._model, self._theta = source, ports, model, dependence

    def at_round(self, round_number: int) -> Channel:
        """The gains of all links' ports in a round, shape (..., users, links x ports)."""
        return self._joined(self._source.at_round(round_number), round_number)

    def subcarriers(self, round_number: int, band: Band) -> list[Channel]:
        """The same on each subcarrier."""
        channels = self._source.subcarriers(round_number, band)
        return [self._joined(each, round_number) for each in channels]

    def _joined(self, rayleigh: Channel, round_number: int) -> Channel:
        amplitudes = np.sqrt(self.mean_gains(round_number))[..., None]
        users = amplitudes.shape[:-1]
        draws = (rayleigh.at(None) / amplitudes).reshape(*users, -1, 1 + self._ports)
        shared, own = draws[..., :1], draws[..., 1:]
        sizes = np.maximum(np.abs(own), _TINY)
        tails = COPULAS[self._model][0](_mirrored(sizes**2), shared, self._theta)
        gains = np.sqrt(_mirrored(tails)) * (own / sizes)
        return MatrixChannel(amplitudes * gains.reshape(*users, -1))


def _mirrored(values: FloatArray) -> FloatArray:
    """-log(1 - exp(-x)): the exponential variable at the opposite quantile."""
    values = np.maximum(values, _TINY)
    return np.maximum(np.log1p(np.exp(-values) / -np.expm1(-values)), _TINY)
