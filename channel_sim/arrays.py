"""Names for the array types in signatures, and the one way to store arrays."""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
Mask = NDArray[np.bool_]


def save_npz(file: IO[bytes], /, **arrays: Any) -> None:
    """Write the arrays as `.npz`. Raises ValueError for one that would need a pickle."""
    # Before NumPy 2.2, `savez` would store its argument `allow_pickle` as one more array.
    if objects := [name for name, array in arrays.items() if np.asarray(array).dtype.hasobject]:
        raise ValueError(f"{objects[0]} holds Python objects, which cannot be stored")
    np.savez(file, **arrays)
