"""Reads NumPy's `.npy` files, which hold one array."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.files.formats.variable import Array, Unusable

MAGIC = b"\x93NUMPY"


def npy_variable(opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> Array | Unusable:
    """The array in the stream that `opened` gives. Only its header is read now."""
    with opened() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        return Unusable(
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
