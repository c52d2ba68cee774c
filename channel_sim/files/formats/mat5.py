"""Reads MATLAB's `.mat` files from v5 to v7, through SciPy."""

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
    of_elements,
    of_struct,
    unusable,
)

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _OBJECT, _SPARSE = 1, 2, 3, 5
_PLAIN_CLASSES = (4, *range(6, 16))
_COMPLEX_FLAG = 0x800


def is_mat5(head: bytes) -> bool:
    """Whether a file's first bytes are the header of a v5 to v7 `.mat` file."""
    return len(head) == HEADER_BYTES and head[-2:] in (b"IM", b"MI")


def mat5_variables(path: Path) -> Variables:
    """The variables in the file, with cells and structs taken apart."""
    from scipy.io.matlab import MatReadError, loadmat

    _check_bytes(path.stat().st_size, "holds")
    _Inspection(path.read_bytes()).check_file()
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

        return {"": unusable("a sparse matrix" if issparse(value) else "a MATLAB object")}
    if fields := value.dtype.names:
        structs = [
            of_struct((field, _contents(element[field])) for field in fields)
            for element in value.ravel(order="F")
        ]
        return of_elements(structs, value.shape, "()")
    if value.dtype.hasobject:
        return of_elements([_contents(each) for each in value.ravel(order="F")], value.shape, "{}")
    return {"": Array.of(value)}


class _Inspection:
    """Checks a file before SciPy reads it: SciPy has no size limit, and a bad type crashes it."""

    def __init__(self, data: bytes) -> None:
        self._data = memoryview(data)
        self._order = "<" if data[:HEADER_BYTES].endswith(b"IM") else ">"
        self._bytes = self._parts = 0

    def check_file(self) -> None:
        for kind, body in self._elements(self._data[HEADER_BYTES:], padded=False):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._inflated(body), padded=False))
            if kind != _MATRIX:
                raise ValueError(f"unknown data type {kind}")
            self._check_matrix(body, depth=0)

    def _inflated(self, body: memoryview) -> memoryview:
        room = limits.MAX_CHANNEL_FILE_BYTES - self._bytes
        data = zlib.decompressobj().decompress(body, room + 1)
        self._bytes += len(data)
        _check_bytes(self._bytes, "unpacks to")
        return memoryview(data)

    def _elements(self, data: memoryview, padded: bool) -> Iterator[tuple[int, memoryview]]:
        offset = 0
        while offset < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, offset)
            if kind >> 16:
                # Up to four bytes of data share the tag.
                yield kind & 0xFFFF, data[offset + 4 : offset + 8]
                offset += 8
                continue
            if offset + 8 + size > len(data):
                raise EOFError("it ends inside a variable")
            yield kind, data[offset + 8 : offset + 8 + size]
            offset += 8 + size + (-size % 8 if padded else 0)

    def _check_matrix(self, body: memoryview, depth: int) -> None:
        self._parts += 1
        check_parts(self._parts, depth)
        if not body:
            return
        kinds, parts = [], []
        for kind, part in self._elements(body, padded=True):
            if kind == _MATRIX:
                self._check_matrix(part, depth + 1)
            elif kind not in _DATA_TYPES:
                raise ValueError(f"unknown data type {kind}")
            kinds.append(kind)
            parts.append(part)
        if len(parts[0]) != 8:
            raise ValueError("an array has no flags")
        (flags,) = struct.unpack_from(f"{self._order}I", parts[0])
        matlab_class = flags & 0xFF
        if matlab_class in (*_PLAIN_CLASSES, _SPARSE):
            # Flags, dimensions and name; a sparse matrix's indices; real and imaginary parts.
            expected = 4 + 2 * (matlab_class == _SPARSE) + bool(flags & _COMPLEX_FLAG)
            if _MATRIX in kinds or len(kinds) != expected:
                raise ValueError("an array does not have the parts that its flags name")
        if matlab_class in (_CELL, _STRUCT, _OBJECT, *_PLAIN_CLASSES):
            lengths = np.frombuffer(parts[1], f"{self._order}i4").tolist()
            if math.prod(lengths) > max(len(body), MAX_PARTS):
                raise ValueError("an array's dimensions exceed its data")
