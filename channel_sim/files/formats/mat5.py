"""Reads MATLAB's `.mat` files from v5 to v7, through SciPy."""

import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from channel_sim import limits
from channel_sim.fields.array import Array, Refused, Variables
from channel_sim.files.formats.variable import (
    MAX_PARTS,
    check_parts,
    matlab_object,
    of_elements,
    of_struct,
    unusable,
)

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)
# The classes of arrays of text and numbers. Cells, structs and objects come before them.
_NUMERIC, _SPARSE = range(4, 16), 5
_COMPLEX_FLAG = 0x800


def mat5_variables(path: Path) -> Variables:
    """The variables in the file, with cells and structs taken apart."""
    from scipy.io.matlab import MatReadError, loadmat

    _check_bytes(path.stat().st_size, "holds")
    _inspect(memoryview(path.read_bytes()))
    with warnings.catch_warnings():
        # SciPy warns of each variable of a class that it cannot read, such as `string`.
        warnings.simplefilter("ignore")
        try:
            loaded: dict[str, Any] = loadmat(path, appendmat=False)
        # SciPy fails with UnboundLocalError on an array of an unknown class.
        except (MatReadError, UnboundLocalError) as error:
            raise ValueError(error) from error
    return {
        name + suffix: held
        for name, value in loaded.items()
        if not name.startswith("__")
        for suffix, held in _contents(value).items()
    }


def _check_bytes(size: int, verb: str) -> None:
    if size > limits.MAX_CHANNEL_FILE_BYTES:
        raise Refused(
            f"the file {verb} more than the limit of {limits.MAX_CHANNEL_FILE_BYTES:,} bytes. "
            "Save only the channel, or use save('-v7.3', ...) or numpy.savez"
        )


def _contents(value: Any) -> Variables:
    # SciPy gives functions and objects as subclasses of ndarray.
    if type(value) is not np.ndarray:
        from scipy.sparse import issparse

        return {"": unusable("a sparse matrix") if issparse(value) else matlab_object()}
    if fields := value.dtype.names:
        structs = [
            of_struct((field, _contents(element[field])) for field in fields)
            for element in value.ravel(order="F")
        ]
        return of_elements(structs, value.shape, "()")
    if value.dtype.hasobject:
        return of_elements([_contents(each) for each in value.ravel(order="F")], value.shape, "{}")
    return {"": Array.of(value)}


def _inspect(data: memoryview) -> None:
    """Check a file before SciPy reads it: SciPy has no size limit, and a bad type crashes it."""
    order = "<" if bytes(data[HEADER_BYTES - 2 : HEADER_BYTES]) == b"IM" else ">"
    unpacked, matrices = 0, itertools.count(1)

    def check_matrix(body: memoryview, depth: int) -> None:
        check_parts(next(matrices), depth)
        elements = list(_elements(body, order, 8))
        for kind, part in elements:
            if kind == _MATRIX:
                check_matrix(part, depth + 1)
            elif kind not in _DATA_TYPES:
                raise ValueError(f"unknown data type {kind}")
        if not elements:
            return
        flags, _ = struct.unpack(f"{order}II", elements[0][1])
        matlab_class, kinds = flags & 0xFF, [kind for kind, _ in elements]
        # Flags, dimensions and name; a sparse matrix's indices; real and imaginary parts.
        expected = 4 + 2 * (matlab_class == _SPARSE) + bool(flags & _COMPLEX_FLAG)
        if matlab_class in _NUMERIC and (_MATRIX in kinds or len(kinds) != expected):
            raise ValueError("an array does not have the parts that its flags name")
        if matlab_class <= _NUMERIC[-1] and matlab_class != _SPARSE:
            lengths = np.frombuffer(elements[1][1], f"{order}i4").tolist()
            if len(lengths) < 2 or math.prod(lengths) > max(len(body), MAX_PARTS):
                raise ValueError("an array's dimensions do not fit its data")

    for kind, body in _elements(data[HEADER_BYTES:], order, 1):
        if kind == _COMPRESSED:
            room = limits.MAX_CHANNEL_FILE_BYTES - unpacked
            inflated = zlib.decompressobj().decompress(body, room + 1)
            _check_bytes(unpacked := unpacked + len(inflated), "unpacks to")
            kind, body = next(_elements(memoryview(inflated), order, 1), (0, body))
        if kind != _MATRIX:
            raise ValueError(f"unknown data type {kind}")
        check_matrix(body, depth=0)


def _elements(data: memoryview, order: str, alignment: int) -> Iterator[tuple[int, memoryview]]:
    """The type and the data of each element."""
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        # Up to four bytes of data share the tag.
        start, size = (4, 4) if kind >> 16 else (8, size)
        if start + size > len(data):
            raise EOFError("it ends inside a variable")
        yield kind & 0xFFFF, data[start : start + size]
        data = data[start + size + -(start + size) % alignment :]
