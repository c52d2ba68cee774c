"""The client's randomness. It depends on (seed, purpose, round, user), never on a node or clock."""

import contextlib
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def client_stream(
    seed: int, purpose: str, round_number: int = 0, user: int = 0
) -> np.random.Generator:
    """The random generator for one purpose, in one round, of one user."""
    return np.random.default_rng([round_number, user, len(purpose), *purpose.encode(), seed])


@contextlib.contextmanager
def seeded_globals(
    rng: np.random.Generator, on_cuda: bool = False, others: Sequence[Any] = ()
) -> Iterator[None]:
    """Seed Torch's, NumPy's and Python's global generators from `rng`, and restore them after.

    A user's model, loss or transform may draw from any of the three, or from `others`.
    """
    import torch

    generators = [torch.default_generator]
    if on_cuda:
        gpu = torch.cuda.current_device()
        generators.append(torch.cuda.default_generators[gpu])
    states = [(each, generator_state(each)) for each in (*generators, *others)]
    of_numpy, of_python = np.random.get_state(), random.getstate()  # noqa: NPY002
    seed = int(rng.integers(2**63))
    try:
        for generator in generators:
            generator.manual_seed(seed)
        # Torch and NumPy would draw the same bits from one seed, so NumPy gets its other half.
        np.random.seed(seed >> 31)  # noqa: NPY002
        random.seed(seed)
        for place, generator in enumerate(others):
            _seed(generator, int(np.random.default_rng([place, seed]).integers(2**32)))
        yield
    finally:
        for generator, state in states:
            set_generator_state(generator, state)
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)


def is_generator(value: object) -> bool:
    """Whether the value is a random generator of Torch, NumPy or Python, but no global one."""
    import torch

    of_numpy = np.random.Generator, np.random.BitGenerator, np.random.RandomState
    if not isinstance(value, (torch.Generator, random.Random, *of_numpy)):
        return False
    # NumPy and Python show their global generators as the owners of their module's functions.
    functions: Any = np.random.rand, random.random
    usual = torch.default_generator, *torch.cuda.default_generators
    is_global = any(value is each for each in (*usual, *(f.__self__ for f in functions)))
    return not is_global and not isinstance(value, random.SystemRandom)


def generator_state(generator: Any) -> Any:
    """A copy of the state of a random generator of any of those kinds."""
    if isinstance(generator, np.random.Generator | np.random.BitGenerator):
        return _bits(generator).state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_generator_state(generator: Any, state: Any) -> None:
    """Give a generator a state that `generator_state` has returned."""
    if isinstance(generator, np.random.Generator | np.random.BitGenerator):
        _bits(generator).state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator | np.random.BitGenerator):
        bits = _bits(generator)
        bits.state = type(bits)(seed).state
    elif isinstance(generator, random.Random | np.random.RandomState):
        generator.seed(seed)
    else:
        generator.manual_seed(seed)


def _bits(generator: np.random.Generator | np.random.BitGenerator) -> Any:
    return generator.bit_generator if isinstance(generator, np.random.Generator) else generator
