"""Reads MNIST as Keras keeps it: `x_train`, `y_train`, `x_test` and `y_test` in one `.npz`."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.archives import DAMAGE
from client.datasets.mnist import idx
from client.datasets.search import some_of


def read_npz(path: Path, train: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """The training or test images, and their labels. Raises ValueError naming the file."""
    half = "train" if train else "test"
    spellings = (f"x_{half}", f"{half}_images"), (f"y_{half}", f"{half}_labels")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            assert archive.zip is not None
            size = sum(entry.file_size for entry in archive.zip.infolist())
            held = {name.lower(): name for name in archive.files}
            names = [held[name] for each in spellings for name in each if name in held]
            arrays = [np.asarray(archive[name]) for name in names if size <= idx.MAX_BYTES]
    except (*DAMAGE, OSError, ValueError, MemoryError, TokenError) as error:
        raise ValueError(f"{path} is cut off or damaged, or holds pickles: {error}") from error
    if size > idx.MAX_BYTES:
        raise ValueError(f"{path} unpacks to more than the limit of {idx.MAX_BYTES:,} bytes")
    if len(arrays) != 2:
        raise ValueError(f"{path} should hold x_{half} and y_{half}, but holds {some_of(held)}")
    return arrays[0], arrays[1]
