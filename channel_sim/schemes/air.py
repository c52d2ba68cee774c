"""The air itself: what the links are, how signals add up in it, and the noise."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import ComplexArray, FloatArray

Signal = NDArray[Any]

_BLOCK_ENTRIES = 2**16
# OpenBLAS spreads a dot product of over 10,000 over its threads, and then rounds by their number.
_DOT_ENTRIES = 2**13
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Uplink:
    """The transmitting users' links, after the beamformer.

    Attributes
    ----------
    true, estimated : shape (users,)
        z_u = q^H h_u as the signal meets it, and as the transmitters believe it to be.
    samples : shape (users,)
        S_u.
    noise_power, max_power
        sigma^2 and P, in watts.
    class_shares, overall_class_shares : shapes (users, classes) and (classes,)
        Each user's, and those of all the data; only for a scheme that `needs_class_shares`.
    matched_gains : shape (users,)
        The power gain through a beam aimed at that user alone: ||h_u||^2 if h_u is known exactly.
    scratch
        The same for all the calls of `expected_error` that make one plan, as for a warm start.
    """

    true: ComplexArray
    estimated: ComplexArray
    samples: FloatArray
    noise_power: float
    max_power: float
    class_shares: FloatArray | None = None
    overall_class_shares: FloatArray | None = None
    matched_gains: FloatArray | None = None
    scratch: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def shares(self) -> FloatArray:
        """w_u, each user's fraction of these users' samples."""
        return np.asarray(self.samples / self.samples.sum())

    def ceilings(self, rms: FloatArray) -> FloatArray:
        """m_u = sqrt(P) |z_u| / v_u, the weight at full power; infinite for a silent user."""
        reach = math.sqrt(self.max_power) * np.abs(self.estimated)
        return np.asarray(np.divide(reach, rms, out=np.full(len(rms), np.inf), where=rms > 0))


@dataclass(frozen=True)
class Reception:
    """What the server received, and what it cost.

    Attributes
    ----------
    aggregate : shape (entries,)
        The estimate of the weighted mean signal.
    mse_predicted, mse_measured
        Error per entry against the noise-free aggregate with the intended weights.
    powers : shape (users,)
        Mean transmit powers |a_u|^2, in watts.
    channel_uses
        Symbols sent over the air.
    durations : shape (users,)
        For how many of those each user sends, unless all send throughout.
    """

    aggregate: FloatArray
    mse_predicted: float
    mse_measured: float
    powers: FloatArray
    channel_uses: int
    durations: FloatArray | None = None

    @property
    def energies(self) -> FloatArray:
        """Watts x channel uses, shape (users,)."""
        symbols = float(self.channel_uses) if self.durations is None else self.durations
        return np.asarray(self.powers * symbols)

    @classmethod
    def exact(cls, aggregate: FloatArray, users: int) -> Reception:
        """A result for which nothing was sent over the air."""
        return cls(aggregate, 0.0, 0.0, np.zeros(users), 0)


class Measured(Sequence[Signal]):
    """`signals`, with each one's `rms` and their `mean` by `shares`, found in one pass.

    The mean's last digit may depend on the number of BLAS threads.
    """

    def __init__(self, signals: Sequence[Signal], shares: FloatArray) -> None:
        self._signals, self._shares = signals, shares
        entries, energies = len(signals[0]), np.empty(len(signals))
        self.mean: FloatArray = np.zeros(entries)
        for users, block in _blocks(signals):
            energies[users] = _energies(block)
            self.mean += shares[users] @ block
        self.rms: FloatArray = np.sqrt(energies / entries)

    def known_sums(self, weights: FloatArray) -> FloatArray | None:
        """`weighted_sums`, if each row of `weights` is a multiple of the shares, up to rounding."""
        factors = weights.sum(axis=1, keepdims=True)
        if (np.abs(factors * self._shares - weights) <= _ROUNDING * np.abs(weights)).all():
            return np.asarray(factors * self.mean)
        return None

    def __len__(self) -> int:
        return len(self._signals)

    def __getitem__(self, index: Any) -> Any:
        return self._signals[index]


def superpose(
    signals: Sequence[Signal],
    rms: FloatArray,
    weights: FloatArray,
    divisor: float,
    uplink: Uplink,
    rng: np.random.Generator,
) -> Reception:
    """Simulate Re(q^H y) / `divisor`, with y = sum_u h_u a_u g_u / v_u + noise.

    Parameters
    ----------
    rms, weights : shape (users,)
        v_u, and the c_u with which each user means to arrive: a_u = c_u v_u / z_u.
    """
    heard = rms > 0
    sending = heard & (weights > 0)
    coefficients = np.zeros(len(signals), dtype=complex)
    coefficients[sending] = weights[sending] * rms[sending] / uplink.estimated[sending]
    # The signals are real, so only the real part of each arrival reaches the output.
    arrivals = (uplink.true * coefficients).real / np.where(heard, rms, 1)
    received, intended = weighted_sums(signals, np.array([arrivals, weights]))
    noise = rng.standard_normal(len(received)) * math.sqrt(uplink.noise_power / 2)
    aggregate = (received + noise) / divisor
    return Reception(
        aggregate,
        mse_predicted=float(uplink.noise_power / (2 * divisor**2)),
        mse_measured=float(np.square(aggregate - intended / divisor).mean()),
        powers=np.abs(coefficients) ** 2,
        channel_uses=len(received),
    )


def root_mean_squares(signals: Sequence[Signal]) -> FloatArray:
    """v_u = ||g_u|| / sqrt(D), which the server learns over a side link."""
    if isinstance(signals, Measured):
        return signals.rms.copy()
    energies = np.empty(len(signals))
    for users, block in _blocks(signals):
        energies[users] = _energies(block)
    return np.sqrt(energies / len(signals[0]))


def weighted_sums(signals: Sequence[Signal], weights: FloatArray) -> FloatArray:
    """One sum for each row of `weights` (sums, users)."""
    if isinstance(signals, Measured) and (known := signals.known_sums(weights)) is not None:
        return known
    totals = np.zeros((len(weights), len(signals[0])))
    for users, block in _blocks(signals):
        # Not BLAS, which would round by its number of threads.
        totals += np.einsum("su,ue->se", weights[:, users], block)
    return totals


def _energies(block: FloatArray) -> FloatArray:
    if block.shape[1] <= _DOT_ENTRIES:
        return np.asarray(np.vecdot(block, block))
    pieces = (
        block[:, first : first + _DOT_ENTRIES] for first in range(0, block.shape[1], _DOT_ENTRIES)
    )
    return np.asarray(sum(np.vecdot(piece, piece) for piece in pieces))


def _blocks(signals: Sequence[Signal]) -> Iterator[tuple[slice, FloatArray]]:
    """A few users at a time, in their order, so that no users x entries matrix is ever held."""
    entries = len(signals[0])
    block = np.empty((min(max(_BLOCK_ENTRIES // max(entries, 1), 1), len(signals)), entries))
    for first in range(0, len(signals), len(block)):
        rows = block[: len(signals) - first]
        for place in range(len(rows)):
            rows[place] = signals[first + place]
        yield slice(first, first + len(rows)), rows
