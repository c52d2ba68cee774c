"""Converts settings that a program gives into the types that a config file would give."""

import os
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value with NumPy's and pandas' types, and paths, made Python's own. A part is kept."""
    if isinstance(value, np.floating):
        # By way of its digits, or 0.1 in single precision would become 0.10000000149.
        return float(str(value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        # A tuple stands for keys that are swept together.
        names = (",".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in value)
        return dict(zip(names, map(plain, value.values()), strict=True))
    if hasattr(type(value), "__array__") and not callable(value):
        array = np.asarray(value)
        return [plain(inner) for inner in array] if array.ndim else plain(array[()])
    if type(value) in (list, tuple, range) or isinstance(value, Iterator | KeysView | ValuesView):
        return [plain(inner) for inner in value]
    return value
