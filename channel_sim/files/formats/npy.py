"""Reads NumPy's `.npy` files, which hold one array, and `.npz` files, which are zips of them."""

import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables
from channel_sim.files.formats.variable import unusable

MAGIC = b"\x93NUMPY"


def npy_variable(opened: Callable[[], IO[bytes]]) -> Array:
    """The array in the stream that `opened` gives. Only its header is read now."""
    with opened() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        return unusable(
            "pickled Python objects, which are never loaded",
            "Save it as a plain array, padding short rows with zeros",
        )

    def load() -> NDArray[Any]:
        with opened() as stream:
            values = np.lib.format.read_array(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("there is more after the array. Was numpy.save called twice?")
        return values

    return Array(shape, dtype, load)


def npz_arrays(archive: zipfile.ZipFile) -> Variables:
    """The arrays in an open `.npz` archive, by name."""
    for entry in archive.infolist():
        # Opening compares the entry's two copies of its name, so damage cannot hide an array.
        archive.open(entry).close()
    return {
        entry.filename.removesuffix(".npy"): npy_variable(partial(archive.open, entry))
        for entry in archive.infolist()
        if entry.filename.endswith(".npy")
    }
