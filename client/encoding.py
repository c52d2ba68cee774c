"""Flat, single-precision updates as Flower's Arrays, made faster than Flower makes them."""

from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray


def encoded(update: NDArray[np.float32]) -> Array:
    """`Array(update)`, which would write the same header anew for each user."""
    attributes, header = _blank(len(update))
    array = object.__new__(Array)
    vars(array).update(attributes, data=b"".join((header, update.data)))
    return array


class UnencodedArray(Array):
    """For a reply that stays in its process. It cannot change, and has bytes only when asked.

    Attributes
    ----------
    unencoded
        The read-only values, which the strategy takes instead of the bytes.
    """

    unencoded: NDArray[np.float32]

    def __init__(self, update: NDArray[np.float32]) -> None:
        self.__dict__["unencoded"] = update

    def __getattr__(self, name: str) -> Any:
        if name in ("dtype", "shape", "stype", "data"):
            return getattr(encoded(self.unencoded), name)
        raise AttributeError(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "is_dirty":
            raise AttributeError(f"cannot set {name}: make a new Array")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return encoded(self.unencoded) == other


@lru_cache(maxsize=1)
def _blank(entries: int) -> tuple[dict[str, Any], bytes]:
    """The attributes of such an Array but for its data, and the header of that."""
    attributes = dict(vars(Array(np.zeros(entries, np.float32))))
    return attributes, attributes.pop("data")[: -4 * entries]
