"""Reading Flower's records without copying them."""

import io
import math
from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, MetricRecord, RecordDict
from numpy.typing import NDArray

from ota_strategy.errors import UnusableReplyError

Arrays = dict[str, NDArray[Any]]

_NPY_1 = b"\x93NUMPY\x01\x00"


def entries_of(record: RecordDict | ArrayRecord | MetricRecord) -> dict[str, Any]:
    """The dict inside `record`, not to be changed. Flower's own methods are far slower."""
    return record._data  # type: ignore[union-attr, no-any-return]


def records_in(content: RecordDict, kind: type[ArrayRecord | MetricRecord]) -> list[dict[str, Any]]:
    """The entries of each of its records of that `kind`."""
    # Flower's own `metric_records` builds and checks a new mapping on every call, and
    # `isinstance` is slow for abstract classes. Even a comprehension shows with 1,000 users.
    found = []
    for record in content._data.values():  # type: ignore[attr-defined]
        if kind in type(record).__mro__:
            found.append(record._data)
    return found


def reply_arrays(content: RecordDict) -> Arrays:
    """The arrays of a reply's one ArrayRecord. Raises UnusableReplyError."""
    records = records_in(content, ArrayRecord)
    if len(records) != 1:
        raise UnusableReplyError(f"it holds {len(records)} ArrayRecords, not one")
    return _all_decoded(records[0])


def decoded_record(record: ArrayRecord) -> Arrays:
    return _all_decoded(entries_of(record))


def _all_decoded(entries: dict[str, Array]) -> Arrays:
    arrays = {}
    for name, array in entries.items():
        try:
            arrays[name] = decoded(array)
        except (TypeError, ValueError, EOFError) as error:
            raise UnusableReplyError(f"its array {name!r} is unreadable: {error}") from error
    return arrays


def decoded(array: Array) -> NDArray[Any]:
    """`array.numpy()` as a read-only view, so that replies are held only once."""
    data = array.data
    if array.stype != "numpy.ndarray" or data[: len(_NPY_1)] != _NPY_1:
        return array.numpy()
    start = len(_NPY_1) + 2 + int.from_bytes(data[len(_NPY_1) : len(_NPY_1) + 2], "little")
    shape, by_column, dtype = _header(data[len(_NPY_1) : start])
    values = np.frombuffer(data, dtype, math.prod(shape), start)
    return values if len(shape) == 1 else values.reshape(shape, order="F" if by_column else "C")


@lru_cache(maxsize=1024)
def _header(text: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    return np.lib.format.read_array_header_1_0(io.BytesIO(text))
