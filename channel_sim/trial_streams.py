"""The random numbers of Monte Carlo trials, which are drawn for a whole block of trials at once.

A trial's numbers depend only on the study's seed and the trial's own number. They are the same
whether it is worked out alone or in a block, and more users or antennas only add to them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.streams import random_stream, seed_sequence

# A tile holds so many of each user's numbers: those of some entries, over many trials.
_TILE = 1024
_SEEDS = 2**32


class TrialStreams:
    """The streams of all the trials of one seed. They are independent of any run's streams."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._last_tiles: dict[tuple[str, int, int], tuple[int, FloatArray]] = {}

    @cached_property
    def first_seed(self) -> int:
        """The integer seed of trial 0. Those of the later trials count up from it."""
        return int(random_stream(self._seed, "seeds of trials").integers(_SEEDS))

    def numbers(
        self, purpose: str, method: str, trials: range, users: int, entries: int
    ) -> FloatArray:
        """Draws by a NumPy generator's `method`, shape (trials, users, entries)."""
        # Each group of entries is as wide as all before it, so that many entries take few tiles.
        groups, start = [], 0
        while start < entries:
            width = max(start, 2)
            pieces = self._pieces(f"{purpose}, {method}", method, trials, users, start, width)
            groups.append(_joined([piece[..., : entries - start] for piece in pieces], axis=1))
            start += width
        return _joined(groups, axis=2).swapaxes(0, 1)

    def _pieces(
        self, purpose: str, method: str, trials: range, users: int, start: int, width: int
    ) -> Iterator[FloatArray]:
        """The part of each tile that these trials take, shape (users, trials, width)."""
        length, key = max(_TILE // width, 1), (purpose, users, start)
        for number in range(trials.start // length, math.ceil(trials.stop / length)):
            if key not in self._last_tiles or self._last_tiles[key][0] != number:
                entropy = seed_sequence(self._seed, f"trials of {purpose}", number, start)
                # Drawing is a third of a trial's time, and this is NumPy's quickest generator.
                rng = np.random.Generator(np.random.SFC64(entropy))
                self._last_tiles[key] = number, getattr(rng, method)((users, length, width))
            first = number * length
            yield self._last_tiles[key][1][:, max(trials.start - first, 0) : trials.stop - first]


class TrialSeed(int):
    """What takes the place of a run's seed for one trial, or for a block of them.

    As an integer it is the first trial's own seed, below 2^32, which serves any code that draws one
    trial at a time. Code that also draws blocks asks `user_stream` for its generator.
    """

    streams: TrialStreams
    trials: range
    leading: tuple[int, ...]

    @classmethod
    def of(cls, streams: TrialStreams, trials: int | range) -> Self:
        """The seed of the trial with this number, or of a block, whose arrays gain a first axis."""
        numbers = trials if isinstance(trials, range) else range(trials, trials + 1)
        seed = cls((streams.first_seed + numbers.start) % _SEEDS)
        seed.streams, seed.trials = streams, numbers
        seed.leading = (len(numbers),) if isinstance(trials, range) else ()
        return seed


def leading_axes(seed: int) -> tuple[int, ...]:
    """The axes in front of the users': that of the trials for a block, and else none."""
    return seed.leading if isinstance(seed, TrialSeed) else ()


def user_stream(seed: int, purpose: str, round_number: int = 0) -> np.random.Generator:
    """The generator for draws of shape (*leading_axes, users, ...), in a run or in trials."""
    if isinstance(seed, TrialSeed):
        return cast(np.random.Generator, _TrialGenerator(seed, f"{purpose} {round_number}"))
    return random_stream(seed, purpose, round_number)


def drawn_by_user(
    seed: int, purpose: str, users: int, draw: Callable[..., Sequence[NDArray[Any]]]
) -> list[NDArray[Any]]:
    """The arrays that `draw(generator, *first_axes)` gives, with the users on those axes.

    In a run each user has a stream of its own, so adding users leaves the others as they were.
    """
    if isinstance(seed, TrialSeed):
        return list(draw(user_stream(seed, purpose), *seed.leading, users))
    each = (draw(random_stream(seed, purpose, user=user)) for user in range(users))
    return [np.array(rows) for rows in zip(*each, strict=True)]


class _TrialGenerator:
    """Those methods of a NumPy generator that the channel models call."""

    def __init__(self, seed: TrialSeed, purpose: str) -> None:
        self._seed, self._purpose, self._calls = seed, purpose, 0

    def random(self, size: tuple[int, ...]) -> FloatArray:
        return self._drawn("random", size)

    def standard_normal(self, size: tuple[int, ...]) -> FloatArray:
        return self._drawn("standard_normal", size)

    def normal(self, mean: float, deviation: float, size: tuple[int, ...]) -> FloatArray:
        return mean + deviation * self.standard_normal(size)

    def spawn(self, count: int) -> list["_TrialGenerator"]:
        return [_TrialGenerator(self._seed, self._next_purpose()) for _ in range(count)]

    def _next_purpose(self) -> str:
        self._calls += 1
        return f"{self._purpose}.{self._calls}"

    def _drawn(self, method: str, size: tuple[int, ...]) -> FloatArray:
        seed = self._seed
        users, *entries = size[len(seed.leading) :]
        asked = seed.trials, users, math.prod(entries)
        return seed.streams.numbers(self._next_purpose(), method, *asked).reshape(size)


def _joined(arrays: list[FloatArray], axis: int) -> FloatArray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
