"""Reading Flower's records without copying them."""

import io
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from numpy.typing import NDArray

from ota_strategy.errors import UnusableReplyError

Arrays = dict[str, NDArray[Any]]
# The entries of each of a message's records of one kind.
Records = list[dict[str, Any]]

_PLAIN = frozenset({ArrayRecord, MetricRecord})
_NPY_1 = b"\x93NUMPY\x01\x00"


def senders_of(replies: Iterable[Message]) -> list[int]:
    """Each one's `metadata.src_node_id`, which takes Flower's properties ten times as long."""
    return [reply._metadata._src_node_id for reply in replies]  # type: ignore[attr-defined]


def contents_of(replies: Iterable[Message | None]) -> list[RecordDict | None]:
    """Each one's `content`; None where there is no reply, or an error."""
    return [None if r is None else r._content for r in replies]  # type: ignore[attr-defined]


def errors_among(replies: Iterable[Message]) -> list[Message]:
    return [reply for reply in replies if reply._error is not None]  # type: ignore[attr-defined]


def entries_of(record: RecordDict | ArrayRecord | MetricRecord) -> dict[str, Any]:
    """The dict inside `record`, not to be changed. Flower's own methods are far slower."""
    return record._data  # type: ignore[union-attr, no-any-return]


def records_in(content: RecordDict, kind: type[ArrayRecord | MetricRecord]) -> Records:
    # Flower's own `metric_records` builds and checks a new mapping on every call, and
    # `isinstance` is slow for abstract classes. Even a comprehension shows with 1,000 users.
    found = []
    for record in content._data.values():  # type: ignore[attr-defined]
        if type(record) is kind or (type(record) not in _PLAIN and isinstance(record, kind)):
            found.append(record._data)  # type: ignore[union-attr]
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
    # Clients in this process may hand over the values themselves.
    if (values := getattr(array, "unencoded", None)) is not None:
        return values  # type: ignore[no-any-return]
    data = array.data
    if array.stype != "numpy.ndarray" or data[:8] != _NPY_1 or len(data) < 10:
        return array.numpy()
    # After the magic string and version come two bytes for the length of the header.
    start = 10 + data[8] + 256 * data[9]
    shape, by_column, dtype, size = _header(data[8:start])
    values = np.frombuffer(data, dtype, size, start)
    return values if len(shape) == 1 else values.reshape(shape, order="F" if by_column else "C")


@lru_cache(maxsize=1024)
def _header(text: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(io.BytesIO(text))
    return shape, by_column, dtype, math.prod(shape)
