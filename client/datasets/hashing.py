"""A hash of data, which is the same in every process."""

import hashlib
from typing import Any

import numpy as np


def hash_of(*values: Any) -> str:
    """The SHA-256 of arrays, and of plain values such as text, numbers and lists of them."""
    digest = hashlib.sha256()
    for value in values:
        if not isinstance(value, np.ndarray):
            digest.update(ascii(value).encode())
        elif value.dtype.hasobject:
            digest.update(ascii(value.tolist()).encode())
        else:
            digest.update(ascii((value.dtype.str, value.shape)).encode())
            digest.update(np.ravel(value).view(np.uint8).data)
    return digest.hexdigest()


def single_columns(table: Any) -> dict[str, list[Any]]:
    """A Hugging Face table's columns of one number or text a row, which a split may go by."""
    import datasets

    kinds = datasets.Value, datasets.ClassLabel
    names = [name for name, feature in table.features.items() if isinstance(feature, kinds)]
    return dict(table.with_format(None).select_columns(names).to_dict()) if names else {}
