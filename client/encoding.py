"""NumPy's arrays as Flower's, and back, without Flower's copies and its parsing of each header."""

import io
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray

_FORMAT = "numpy.ndarray"
_NAMES = {np.dtype(code): np.dtype(code).name for code in "?bBhHiIqQefdFD"}
_TYPES = {name: dtype for dtype, name in _NAMES.items()}


def encoded(array: NDArray[Any]) -> Array:
    """An `Array` with the values of `array`."""
    return _encoded([array], array.shape) if array.dtype in _NAMES else Array(array)


def encoded_end_to_end(vectors: Sequence[NDArray[np.float32]]) -> Array:
    """`encoded(np.concatenate(vectors))`, with one copy of the values."""
    return _encoded(vectors, (sum(map(len, vectors)),))


def decoded(array: Array) -> NDArray[Any]:
    """What `array.numpy()` gives, but as a read-only view of its bytes where that is possible."""
    if array.stype == _FORMAT and array.dtype in _TYPES:
        dtype, shape = _TYPES[array.dtype], tuple(array.shape)
        if array.data.startswith(header := _header(dtype, shape)):
            return np.frombuffer(array.data, dtype, math.prod(shape), len(header)).reshape(shape)
    return array.numpy()


def _encoded(parts: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> Array:
    dtype, values = parts[0].dtype, (part.ravel().data for part in parts)
    return Array(_NAMES[dtype], shape, _FORMAT, b"".join([_header(dtype, shape), *values]))


@lru_cache(maxsize=1024)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """The start of the `.npy` file of such an array."""
    file, layout = io.BytesIO(), {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, layout)
    return file.getvalue()
