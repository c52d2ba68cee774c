"""A majority vote by frequency-shift keying (Sahin, Everette and Hoque, arXiv 2111.01850)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels.structure import phasors
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.no_csi import Fading, WithoutCsi
from channel_sim.schemes.sign import majority
from channel_sim.schemes.sums import Signal
from channel_sim.streams import complex_normal

# The symbols of all users, and the noise at all antennas, are drawn about so many at a time.
_BLOCK = 2**15
# An energy counts as having at least this relative variance, so that its distribution is proper.
_LEAST_SPREAD = 1e-9


@dataclass(frozen=True)
class FskVote(WithoutCsi):
    """A vote on each entry's sign by energy detection, which needs no CSI at either end.

    An entry has two channel uses. A user sends a random phase on the one for its sign, and arrives
    with a mean power in proportion to its samples. The server takes the use with more energy on
    all its antennas. As under `sign`, every entry then moves by the learning rate.
    """

    adds_noise: ClassVar[bool] = False

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send the signs. The errors are taken against the vote of a perfect channel."""
        signs = np.empty((len(signals), len(signals[0])), np.int8)
        for row, signal in zip(signs, signals, strict=True):
            row[:] = np.sign(signal)
        # An entry of zero sends nothing.
        durations = np.array([np.count_nonzero(row) for row in signs], float)
        fading, shares, entries = Fading.of(uplink), uplink.shares, signs.shape[1]
        if not (level := fading.level(demands := shares * (durations > 0), uplink)):
            return Reception.silent(signals)
        arrivals = fading.true * np.sqrt(level * demands)[:, None]
        detector, aggregate, errors = _Detector(arrivals, uplink), np.empty(entries), np.zeros(2)
        step = max(_BLOCK // max(arrivals.shape), 1)
        for piece in (slice(first, first + step) for first in range(0, entries, step)):
            vote = majority(np.einsum("u,ue->e", shares, signs[:, piece]))
            aggregate[piece] = detector.votes(signs[:, piece], rng)
            measured = np.square(aggregate[piece] - vote)
            errors += detector.expected_errors(signs[:, piece], vote).sum(), measured.sum()
        predicted, measured = errors / entries
        powers = level * demands / fading.mean_gains
        return Reception(
            aggregate, float(predicted), float(measured), powers, 2 * entries, durations
        )


class _Detector:
    """The energy detector, for users whose symbols reach the antennas as `arrivals`.

    Its methods take the users' `signs`, shape (users, entries).
    """

    def __init__(self, arrivals: ComplexArray, uplink: Uplink) -> None:
        self._arrivals, self._uplink, antennas = arrivals, uplink, arrivals.shape[1]
        others = arrivals[:0] if uplink.interferers is None else uplink.interferers.true
        noise = uplink.receiver_noise * np.eye(antennas) + _covariance(others)
        self._noise_mean, self._noise_variance = noise.trace().real, _squared_norm(noise)
        # Each user's mean energy, and the variance that it has by itself and with the noise.
        power = 1 + uplink.distortion**2
        means = power * np.square(np.abs(arrivals)).sum(axis=1)
        with_noise = 2 * power * np.array([uplink.noise_through(each) for each in arrivals])
        self._terms = np.array([means, means**2, (1 - power**-2) * means**2 + with_noise])
        # How far two users' channels lie along each other, as a mean over all pairs.
        pairs, own = means.sum() ** 2 - means @ means, means @ means
        overlaps = power**2 * _squared_norm(_covariance(arrivals)) - own
        self._overlap = np.clip(overlaps / pairs, 0, 1) if pairs > 0 else 0.0

    def votes(self, signs: NDArray[np.int8], rng: np.random.Generator) -> FloatArray:
        """Simulate both channel uses of each entry, and give the sign of their energies' gap."""
        symbols = phasors(rng.random(signs.shape)).astype(complex)
        if self._uplink.distortion:
            symbols += self._uplink.distortion * complex_normal(rng, *signs.shape)
        gap = np.zeros(signs.shape[1])
        for side in (1, -1):
            received = self._arrivals.T @ (symbols * (signs == side))
            received += self._uplink.noise_at_antennas(rng, len(gap))
            gap += side * (received.real**2 + received.imag**2).sum(axis=0)
        return np.asarray(np.sign(gap))

    def expected_errors(self, signs: NDArray[np.int8], vote: FloatArray) -> FloatArray:
        """Each entry's squared error: 4 times the odds of a flip, or 1 for a broken tie.

        The odds take each energy for a gamma variable with its mean and variance.
        """
        # Imported late, because every command would otherwise wait a third of a second for it.
        from scipy.special import betainc

        (right, spread), (wrong, other) = (self._energy(signs == s * vote) for s in (1, -1))
        errors = np.where(vote == 0, signs.any(axis=0) | (self._noise_mean > 0), 4.0 * (wrong > 0))
        is_open = (vote != 0) & (right > 0) & (wrong > 0)
        right, spread, wrong, other = (each[is_open] for each in (right, spread, wrong, other))
        edge = wrong * other / (right * spread + wrong * other)
        errors[is_open] = 4 * betainc(1 / spread, 1 / other, edge)
        return errors

    def _energy(self, sending: NDArray[np.bool_]) -> tuple[FloatArray, FloatArray]:
        """The mean energy of each channel use, and its variance over that mean squared."""
        means, squares, own = np.einsum("tu,ue->te", self._terms, sending.astype(float))
        variances = self._overlap * (means**2 - squares) + own + self._noise_variance
        means = means + self._noise_mean
        return means, np.maximum(variances / np.where(means > 0, means, 1) ** 2, _LEAST_SPREAD)


def _covariance(channels: ComplexArray) -> ComplexArray:
    # A matrix product would use BLAS, whose rounding depends on its number of threads.
    return np.asarray(np.einsum("un,um->nm", channels, channels.conj()))


def _squared_norm(matrix: ComplexArray) -> float:
    return float(np.square(np.abs(matrix)).sum())
