"""The random streams of many users, seeded together.

NumPy's `SeedSequence` takes longer than all that a user then draws. Users' keys differ only in
their last word, so it mixes the others once, and its last steps are done here on arrays. NumPy
promises that those steps never change.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from channel_sim.streams import random_stream

_Words = NDArray[np.uint32]

# The first factor and the ratio of the hashes that fill the pool, and of those that read it.
_FILLING, _READING = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_OLD_WEIGHT, _NEW_WEIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_POOL_WORDS = 4


@dataclass
class _Seed(ISeedSequence):
    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[np.uint64]:
        return self.state


def user_streams(seed: int, purpose: str, users: int) -> list[np.random.Generator]:
    """`random_stream(seed, purpose, user=user)` for each user."""
    if not (type(seed) is int and 0 <= seed < 2**32):
        return [random_stream(seed, purpose, user=user) for user in range(users)]
    shared = np.array([seed, 0, 0, 0, zlib.crc32(purpose.encode()), 0], np.uint32)
    own = np.arange(users, dtype=np.uint32)[:, None].repeat(_POOL_WORDS, axis=1)
    hashed = _hashed(own, *_FILLING, done=_POOL_WORDS * len(shared))
    pools = _folded(_OLD_WEIGHT * np.random.SeedSequence(shared).pool - _NEW_WEIGHT * hashed)
    words = _hashed(np.tile(pools, 2), *_READING, done=0)
    states = words.astype("<u4").view("<u8").astype(np.uint64)
    generator: Any = np.random.PCG64
    return [np.random.Generator(generator(_Seed(state))) for state in states]


def _hashed(words: _Words, first: int, ratio: int, done: int) -> _Words:
    """Each column is one more hash, after `done` others."""
    steps = range(done, done + words.shape[1] + 1)
    factors = np.array([first * pow(ratio, step, 2**32) % 2**32 for step in steps], np.uint32)
    return _folded((words ^ factors[:-1]) * factors[1:])


def _folded(words: _Words) -> _Words:
    return words ^ (words >> np.uint32(16))
