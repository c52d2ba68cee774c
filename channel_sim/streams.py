"""Random streams that depend on what they are for, never on when they are asked for."""

import math
import zlib

import numpy as np

from channel_sim.arrays import ComplexArray


def random_stream(
    seed: int, purpose: str, round_number: int = 0, user: int = 0
) -> np.random.Generator:
    """The generator for one (seed, purpose, round, user), independent of all others."""
    return np.random.default_rng(seed_sequence(seed, purpose, round_number, user))


def seed_sequence(seed: int, purpose: str, *numbers: int) -> np.random.SeedSequence:
    """The entropy of the stream for this purpose and these numbers."""
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *numbers))


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Independent CN(0, 1) draws. A longer draw begins with the shorter one."""
    pairs = rng.standard_normal((*shape, 2)) * (1 / math.sqrt(2))
    return np.asarray(pairs.view(complex)[..., 0])
