"""MNIST as Keras keeps it: `x_train`, `y_train`, `x_test` and `y_test` in one `.npz`."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.mnist import idx
from client.datasets.search import some_of


def read_npz(path: Path, train: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """The images and the labels, as they are stored."""
    half = "train" if train else "test"
    spellings = (f"x_{half}", f"{half}_images"), (f"y_{half}", f"{half}_labels")
    try:
        with zipfile.ZipFile(path) as archive:
            held = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
            names = [held[n] for each in spellings for n in each if n in held]
            arrays = [_array(archive, name) for name in names]
    # NumPy's parser and the decompressors raise a dozen types, depending on where the damage lies.
    except Exception as error:
        raise ValueError(f"{path} is cut off or damaged, or holds pickles: {error}") from error
    if len(arrays) != 2:
        raise ValueError(f"{path} should hold x_{half} and y_{half}, but holds {some_of(held)}")
    return arrays[0], arrays[1]


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
        if math.prod(shape) * dtype.itemsize > idx.MAX_BYTES:
            raise ValueError(f"{name} unpacks to more than the limit of {idx.MAX_BYTES:,} bytes")
        stream.seek(0)
        values = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise ValueError(f"{name} is longer than its header says")
    return values
