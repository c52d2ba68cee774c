"""The digital reference, in which the signals are sent one by one and do not add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.interference.whitening import whitening
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.inversion import WithoutPowerControl
from channel_sim.schemes.sums import Signal

_MAX_BITS = 32


@dataclass(frozen=True)
class DigitalTurns(WithoutPowerControl):
    """Users take turns at full power, each through a beam matched to it, with no bit errors.

    User u sends log2(1 + P ||h_u||^2 / sigma^2) bits per channel use. Its distortion, of the power
    kappa^2 P ||h_u||^2, adds to the noise. Under interference, the beam is the one with the highest
    estimated SINR.

    Attributes
    ----------
    bits : int
        Bits per entry. Each signal is rounded, at random and without bias, to even steps between
        its smallest and its largest entry.
    """

    bits: int = 8
    adds_noise: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.bits not in range(1, _MAX_BITS + 1):
            raise ValueError(f"bits must be a whole number from 1 to {_MAX_BITS}, not {self.bits}")

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Round each signal and send it in its user's turn. The errors are those of rounding."""
        entries = len(signals[0])
        durations = self._durations(entries, uplink)
        aggregate, error, variance = np.zeros(entries), np.zeros(entries), 0.0
        for share, signal in zip(uplink.shares, signals, strict=True):
            rounded, spread = self._rounded(signal.astype(float, copy=False), rng)
            aggregate += share * rounded
            error += share * (rounded - signal)
            variance += share**2 * spread
        return Reception(
            aggregate,
            mse_predicted=variance,
            mse_measured=float(np.square(error).mean()),
            powers=np.full(len(signals), uplink.max_power),
            channel_uses=int(durations.sum()),
            durations=durations,
        )

    def _durations(self, entries: int, uplink: Uplink) -> FloatArray:
        gains = np.abs(uplink.true) ** 2 if uplink.matched_gains is None else uplink.matched_gains
        if not gains.all():
            raise ValueError("a selected user's channel is zero, so its turn would never end")
        gains, noises = _against_interference(uplink) or (gains, uplink.noise_power)
        received = uplink.max_power * gains
        disturbance = noises + uplink.distortion**2 * received
        with np.errstate(divide="ignore"):
            rates = np.log1p(received / disturbance) / math.log(2)
        return np.asarray(np.maximum(np.ceil(entries * self.bits / rates), 1))

    def _rounded(self, signal: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, float]:
        """The signal as the server decodes it, and the rounding's mean variance per entry."""
        lowest = signal.min()
        step = (signal.max() - lowest) / (2**self.bits - 1)
        if step == 0:
            return signal, 0.0
        odds, below = np.modf((signal - lowest) / step)
        rounded = lowest + step * (below + (rng.random(len(signal)) < odds))
        return rounded, float(step**2 * (odds * (1 - odds)).mean())


def _against_interference(uplink: Uplink) -> tuple[FloatArray, FloatArray] | None:
    """Each user's gain and noise through its beam R^-1 h_u, or None without interference."""
    if (others := uplink.interferers) is None:
        return None
    assert uplink.channels is not None and uplink.estimated_channels is not None
    remaining = others.estimated * math.sqrt(others.kind.uncancelled)
    matrix = whitening(remaining, uplink.receiver_noise)
    beams = uplink.estimated_channels @ matrix.T @ matrix.T
    noises = np.array([uplink.noise_through(beam) for beam in beams])
    return np.abs((beams.conj() * uplink.channels).sum(axis=1)) ** 2, noises
