"""Reading the arrays and metrics in Flower's records, without copying the arrays."""

import io
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, MetricRecord, RecordDict
from numpy.typing import NDArray

from ota_strategy.errors import UnusableReplyError

Arrays = dict[str, NDArray[Any]]
# A message's records of one kind.
Records = list[Mapping[str, Any]]

_NPY_VERSION_1 = b"\x93NUMPY\x01\x00"


def records_in(content: RecordDict, kind: type[ArrayRecord | MetricRecord]) -> Records:
    """The records of one kind in a message's content."""
    # Flower's `metric_records` builds and checks a new mapping on every call.
    return [record for record in content.values() if isinstance(record, kind)]


def reply_arrays(content: RecordDict) -> Arrays:
    """The arrays of a reply's one ArrayRecord. Raises UnusableReplyError."""
    records = records_in(content, ArrayRecord)
    if len(records) != 1:
        raise UnusableReplyError(f"it holds {len(records)} ArrayRecords, not one")
    return decoded_record(records[0])


def decoded_record(record: Mapping[str, Array]) -> Arrays:
    """A record's arrays as NumPy's, by name. Raises UnusableReplyError for an unreadable one."""
    arrays = {}
    for name, array in record.items():
        try:
            arrays[name] = decoded(array)
        except (TypeError, ValueError, EOFError) as error:
            raise UnusableReplyError(f"its array {name!r} is unreadable: {error}") from error
    return arrays


def decoded(array: Array) -> NDArray[Any]:
    """`array.numpy()` as a read-only view of its bytes, so that replies are held only once."""
    data = array.data
    if array.stype != "numpy.ndarray" or data[:8] != _NPY_VERSION_1 or len(data) < 10:
        return array.numpy()
    # After the magic string and version come two bytes for the length of the header.
    start = 10 + data[8] + 256 * data[9]
    shape, by_column, dtype = _header(data[8:start])
    values = np.frombuffer(data, dtype, math.prod(shape), start)
    return values.reshape(shape, order="F" if by_column else "C")


@lru_cache(maxsize=1024)
def _header(text: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    return np.lib.format.read_array_header_1_0(io.BytesIO(text))
