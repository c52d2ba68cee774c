"""Random streams that depend on what they are for, never on when they are asked for."""

import math
import zlib

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray


def random_stream(
    seed: int, purpose: str, round_number: int = 0, user: int = 0
) -> np.random.Generator:
    """The generator for one (seed, purpose, round, user), independent of all others."""
    key = (zlib.crc32(purpose.encode()), round_number, user)
    if all(type(word) is int and 0 <= word < 2**32 for word in (seed, *key)):
        # The very words that NumPy would mix, which it is slow to put together.
        return np.random.Generator(np.random.PCG64(np.array([seed, 0, 0, 0, *key], np.uint32)))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Independent CN(0, 1) draws. A longer draw begins with the shorter one."""
    return paired(rng.standard_normal((*shape, 2)))


def paired(pairs: FloatArray) -> ComplexArray:
    """CN(0, 1) draws from N(0, 1) ones, two along the last axis to each."""
    return np.asarray(pairs.view(complex)[..., 0] / math.sqrt(2))
