"""Blind over-the-air aggregation (Amiri, Duman, Gunduz, Kulkarni and Poor, arXiv 2010.10030)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.schemes.air import Reception, Uplink
from channel_sim.schemes.no_csi import Fading, WithoutCsi
from channel_sim.schemes.sums import (
    Signal,
    mean_square_difference,
    root_mean_squares,
    separate_sums,
)

# The noise at all antennas is drawn for about so many entries at a time.
_BLOCK = 2**16


class _Design(NamedTuple):
    """The users' powers, and the combiner c for which Re(c^H y) is the aggregate.

    `true` and `estimated` are the complex weights with which the users' signals are in c^H y.
    """

    powers: FloatArray
    combiner: ComplexArray
    true: ComplexArray
    estimated: ComplexArray


@dataclass(frozen=True)
class Blind(WithoutCsi):
    """Users send uncoded without CSI, and the server combines with the sum of their channels.

    User u sends sqrt(c / beta_u) w_u g_u, with the largest c that every power limit allows. With
    s = sum_u h_u / sqrt(beta_u), the aggregate is Re(s^H y) / (N sqrt(c)). It is unbiased over the
    fading. On one channel the users' weights are off, by less the more antennas there are.
    """

    def transmit(
        self, signals: Sequence[Signal], uplink: Uplink, rng: np.random.Generator
    ) -> Reception:
        """Send the signals. The errors are taken against the weights that the server expects."""
        rms = root_mean_squares(signals)
        if (design := _design(rms, uplink)) is None:
            return Reception.silent(signals)
        weights = np.array([design.true.real, design.estimated.real])
        aggregate, intended = separate_sums(signals, weights)
        _add_noise(aggregate, design.combiner, _distortion(design.true * rms, uplink), uplink, rng)
        noise = uplink.noise_through(design.combiner) / 2
        return Reception(
            aggregate,
            mse_predicted=noise + _distortion(design.estimated * rms, uplink),
            mse_measured=mean_square_difference(aggregate, intended),
            powers=design.powers,
            channel_uses=len(aggregate),
        )

    def true_metrics(self, uplinks: Sequence[Uplink]) -> dict[str, float]:
        """The exact `error_true` and `gain_true`, as means over the subcarriers."""
        error, gain = np.mean([_error_and_gain(each) for each in uplinks], axis=0).tolist()
        return {"error_true": error, "gain_true": gain}


def _design(rms: FloatArray, uplink: Uplink) -> _Design | None:
    """The design for signals of these sizes; None if nobody sends."""
    fading, shares = Fading.of(uplink), uplink.shares
    demands = np.square(shares * rms)
    if not (level := fading.level(demands, uplink)):
        return None
    # The channel of a user with nothing to send would add only noise.
    summed = fading.estimated[rms > 0].sum(axis=0) / fading.estimated.shape[1]
    weights = (shares * np.vecdot(summed, each) for each in (fading.true, fading.estimated))
    return _Design(level * demands / fading.mean_gains, summed / math.sqrt(level), *weights)


def _distortion(amplitudes: ComplexArray, uplink: Uplink) -> float:
    """The variance that distortion adds to the aggregate, if users are in it so strongly."""
    return float(uplink.distortion_share * np.square(np.abs(amplitudes)).sum())


def _add_noise(
    aggregate: FloatArray,
    combiner: ComplexArray,
    distortion: float,
    uplink: Uplink,
    rng: np.random.Generator,
) -> None:
    """Add what comes through the combiner. Only interferers need a draw at each antenna."""
    is_normal, step = uplink.interferers is None, max(_BLOCK // len(combiner), 1)
    deviation = math.sqrt(distortion + is_normal * uplink.noise_through(combiner) / 2)
    for piece in (aggregate[first : first + step] for first in range(0, len(aggregate), step)):
        piece += deviation * rng.standard_normal(len(piece))
        if not is_normal:
            noise = uplink.noise_at_antennas(rng, len(piece))
            piece += np.einsum("n,ne->e", combiner.conj(), noise).real


def _error_and_gain(uplink: Uplink) -> tuple[float, float]:
    shares = uplink.shares
    if (design := _design(np.ones(len(shares)), uplink)) is None:
        return float(shares @ shares), 0.0
    bias = float(np.square(design.true.real - shares).sum())
    noise = uplink.noise_through(design.combiner) / 2 + _distortion(design.true, uplink)
    return bias + noise, float(design.true.real.sum())
