"""The client's randomness. It depends on (seed, purpose, round, user), never on a node or clock."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np


def client_stream(
    seed: int, purpose: str, round_number: int = 0, user: int = 0
) -> np.random.Generator:
    """The random generator for one purpose, in one round, of one user."""
    return np.random.default_rng([round_number, user, len(purpose), *purpose.encode(), seed])


@contextlib.contextmanager
def seeded_globals(rng: np.random.Generator, on_cuda: bool = False) -> Iterator[None]:
    """Seed Torch's, NumPy's and Python's global generators from `rng`, and restore them after.

    A user's model, loss or transform may draw from any of the three.
    """
    import torch

    generators = [torch.default_generator]
    if on_cuda:
        gpu = torch.cuda.current_device()
        generators.append(torch.cuda.default_generators[gpu])
    of_torch = [generator.get_state() for generator in generators]
    of_numpy, of_python = np.random.get_state(), random.getstate()  # noqa: NPY002
    seed = int(rng.integers(2**63))
    try:
        for generator in generators:
            generator.manual_seed(seed)
        # Torch and NumPy would draw the same bits from one seed, so NumPy gets its other half.
        np.random.seed(seed >> 31)  # noqa: NPY002
        random.seed(seed)
        yield
    finally:
        for generator, state in zip(generators, of_torch, strict=True):
            generator.set_state(state)
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)
