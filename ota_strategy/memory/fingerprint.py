"""The digest by which a scheduler tells that a problem has not changed."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Channel, arrays_of, channels_at, has_arrays
from channel_sim.channels.derived import original_of
from channel_sim.copies import attributes_of, is_cached


def digest(parts: Iterable[Any]) -> str:
    """A hash of arrays and plain values, which is the same in every process."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hashed.hexdigest()


def channel_parts(channel: Channel, layout: FloatArray | None) -> list[Any]:
    """The arrays that describe a channel, or else its public numbers and its value at `layout`."""
    if has_arrays(channel):
        return [array for array in arrays_of(channel) if array is not None]
    original = original_of(channel)
    numbers = [
        value
        for name, value in attributes_of(original).items()
        if not (name.startswith("_") or is_cached(original, name))
        and isinstance(value, np.ndarray | np.number | int | float | complex)
        and not np.asarray(value).dtype.hasobject
    ]
    return [*numbers, channels_at(channel, layout)]
