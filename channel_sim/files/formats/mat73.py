"""Reads HDF5 files, and MATLAB's `.mat` v7.3, which is HDF5 with its axes reversed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables
from channel_sim.files.formats.variable import check_parts, of_elements, of_struct, unusable

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


@contextlib.contextmanager
def mat73_variables(path: Path) -> Iterator[Variables]:
    """Yield the variables in the file, with groups, cells and structs taken apart."""
    # Given a path, HDF5 would refuse a file that is open elsewhere, or on a drive with no locks.
    with path.open("rb") as opened, h5py.File(opened, "r") as file:
        yield {name[1:]: held for name, held in _Walk(file).contents(file, depth=0).items()}


class _Walk:
    """Lists the variables below a group, within the limits on parts and nesting."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._parts = 0

    def contents(self, node: Any, depth: int) -> Variables:
        self._parts += 1
        check_parts(self._parts, depth)
        matlab_class = _matlab_class(node)
        if "MATLAB_sparse" in node.attrs:
            return {"": unusable("a sparse matrix")}
        if isinstance(node, h5py.Group) and matlab_class in ("", "struct"):
            return self._struct(node, depth)
        if not isinstance(node, h5py.Dataset):
            return {"": unusable("a MATLAB object")}
        if node.attrs.get("MATLAB_empty") or not node.size:
            return {"": Array.of(np.zeros((0, 0)))}
        if node.external or node.is_virtual:
            return {"": unusable("kept in another file")}
        if matlab_class == "cell":
            return of_elements(self._elements(node, depth), node.shape[::-1], "{}")
        return {"": _array(node, matlab_class)}

    def _struct(self, group: Any, depth: int) -> Variables:
        fields = {
            name: group[name]
            for name in group
            # MATLAB keeps the elements of cells in #refs#. Other links lead out of the file.
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        if not fields or not all(map(_is_field_of_many, fields.values())):
            return of_struct(
                (name, self.contents(node, depth + 1)) for name, node in fields.items()
            )
        columns = [self._elements(node, depth) for node in fields.values()]
        structs = [of_struct(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        return of_elements(structs, next(iter(fields.values())).shape[::-1], "()")

    def _elements(self, references: Any, depth: int) -> list[Variables]:
        check_parts(self._parts + references.size, depth)
        return [self.contents(self._file[each], depth + 1) for each in references[()].ravel()]


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_field_of_many(node: Any) -> bool:
    """Whether a node is a field of a struct array: a list of references that has no class."""
    is_references = isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype)
    return bool(is_references) and not _matlab_class(node)


def _array(dataset: Any, matlab_class: str) -> Array:
    if matlab_class == "char":
        return Array((1,), np.dtype(("U", dataset.size)), lambda: _text(dataset[()].T))
    is_pair = dataset.dtype.names == ("real", "imag")
    if matlab_class and not matlab_class.startswith(_NUMERIC_CLASSES):
        return unusable("a MATLAB object", "Save a plain array; text takes 'single quotes'")
    if not is_pair and dataset.dtype.kind not in "biufcSV":
        return unusable("not an array of numbers")

    def load() -> NDArray[Any]:
        values = np.asarray(dataset[()])
        if is_pair:
            values = values["real"] + 1j * values["imag"].astype(float)
        return values.T if matlab_class else values

    shape = dataset.shape[::-1] if matlab_class else dataset.shape
    return Array(shape, np.dtype(complex) if is_pair else dataset.dtype, load)


def _text(codes: NDArray[Any]) -> NDArray[np.str_]:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(codes).tolist()])
