"""Sums over the users' signals, in double precision, and with little memory beside the result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray

Signal = NDArray[Any]

_BLOCK_ENTRIES = 2**16
# OpenBLAS splits a dot product of over 10,000 entries among its threads, and the rounding then
# depends on their number. Shorter pieces give the same digits everywhere.
_DOT_ENTRIES = 2**13
_ROUNDING = 1e-14


class Measured(Sequence[Signal]):
    """A sequence of signals that also holds each one's `rms` and their `mean`, by `shares`.

    Both take one pass over the signals, which `root_mean_squares` and often `weighted_sums` then
    need not repeat. The mean's last digit may depend on the number of BLAS threads.
    """

    def __init__(self, signals: Sequence[Signal], shares: FloatArray) -> None:
        self._signals, self._shares = signals, shares
        length, energies = len(signals[0]), np.zeros(len(signals))
        self.mean: FloatArray = np.zeros(length)
        for users, entries, block in _blocks(signals, length):
            energies[users] += _energies(block)
            # For a block of one user, `@` would take three times as long.
            self.mean[entries] += np.dot(shares[users], block)
        self.rms: FloatArray = np.sqrt(energies / length)

    def known_sums(self, weights: FloatArray) -> list[FloatArray] | None:
        """The `separate_sums` if each row of `weights` is a multiple of the shares; else None."""
        factors = weights.sum(axis=1, keepdims=True)
        if (np.abs(factors * self._shares - weights) <= _ROUNDING * np.abs(weights)).all():
            return [factor * self.mean for factor in factors]
        return None

    def __len__(self) -> int:
        return len(self._signals)

    def __getitem__(self, index: Any) -> Any:
        return self._signals[index]


def root_mean_squares(signals: Sequence[Signal]) -> FloatArray:
    """Each signal's v_u = ||g_u|| / sqrt(entries), which the server learns over the side link."""
    if isinstance(signals, Measured):
        return signals.rms.copy()
    length, energies = len(signals[0]), np.zeros(len(signals))
    for users, _, block in _blocks(signals, length):
        energies[users] += _energies(block)
    return np.sqrt(energies / length)


def weighted_sums(signals: Sequence[Signal], weights: FloatArray) -> FloatArray:
    """One weighted sum of the signals for each row of `weights`, of shape (sums, users)."""
    sums = separate_sums(signals, weights)
    return sums[0][None] if len(sums) == 1 else np.array(sums).reshape(len(sums), _length(signals))


def separate_sums(signals: Sequence[Signal], weights: FloatArray) -> list[FloatArray]:
    """The `weighted_sums` as arrays of their own, so that keeping one does not keep the others."""
    if isinstance(signals, Measured) and (known := signals.known_sums(weights)) is not None:
        return list(known)
    length = _length(signals)
    totals = [np.zeros(length) for _ in weights]
    for users, entries, block in _blocks(signals, length):
        # A matrix product would use BLAS, whose rounding depends on its number of threads.
        sums = np.einsum("su,ue->se", weights[:, users], block)
        for total, part in zip(totals, sums, strict=True):
            total[entries] += part
    return totals


def mean_square_difference(first: Signal, second: Signal) -> float:
    """The mean of (first - second)^2, for two signals of one length."""
    parts = (np.square(first[each] - second[each]).sum() for each in pieces(len(first)))
    return float(sum(parts) / len(first))


def pieces(length: int) -> Iterator[slice]:
    """Slices that cover a signal of this length, each short enough for the processor's cache."""
    return (slice(first, first + _BLOCK_ENTRIES) for first in range(0, length, _BLOCK_ENTRIES))


def _energies(block: FloatArray) -> FloatArray:
    starts = range(0, block.shape[1], _DOT_ENTRIES)
    parts = (block[:, first : first + _DOT_ENTRIES] for first in starts)
    return np.asarray(sum(np.vecdot(part, part) for part in parts))


def _length(signals: Sequence[Signal]) -> int:
    # A signal may be made on demand, which is slow for a long one.
    return len(signals.mean if isinstance(signals, Measured) else signals[0])


def _blocks(signals: Sequence[Signal], length: int) -> Iterator[tuple[slice, slice, FloatArray]]:
    """Yield the users, the entries and the values of one small block of signals after another."""
    count = min(max(_BLOCK_ENTRIES // max(length, 1), 1), len(signals))
    room = np.empty((count, min(length, _BLOCK_ENTRIES)))
    for first in range(0, len(signals), count):
        rows = [signals[user] for user in range(first, min(first + count, len(signals)))]
        for entries in pieces(length):
            block = room[: len(rows), : length - entries.start]
            for place, row in enumerate(rows):
                block[place] = row[entries]
            yield slice(first, first + len(rows)), entries, block
