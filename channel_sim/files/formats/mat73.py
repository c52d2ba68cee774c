"""Reads HDF5 files, and MATLAB's `.mat` v7.3, which is HDF5 with its axes reversed."""

import contextlib
import itertools
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables
from channel_sim.files.formats.variable import (
    check_parts,
    matlab_object,
    of_elements,
    of_struct,
    unusable,
)

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def mat73_variables(opened: IO[bytes], stack: contextlib.ExitStack) -> Variables:
    """The variables, with groups, cells and structs taken apart. `stack` closes the file."""
    # Given a path, HDF5 would refuse a file that is open elsewhere, or on a drive with no locks.
    file, parts = stack.enter_context(h5py.File(opened, "r")), itertools.count(1)

    def contents(node: Any, depth: int) -> Variables:
        check_parts(next(parts), depth)
        matlab_class = _matlab_class(node)
        if "MATLAB_sparse" in node.attrs:
            return {"": unusable("a sparse matrix")}
        if isinstance(node, h5py.Group) and matlab_class in ("", "struct"):
            return struct(node, depth)
        if not isinstance(node, h5py.Dataset):
            return {"": matlab_object()}
        if node.attrs.get("MATLAB_empty") or not node.size:
            return {"": Array.of(np.zeros((0, 0)))}
        if node.external or node.is_virtual:
            return {"": unusable("kept in another file")}
        if matlab_class == "cell":
            return of_elements(elements(node, depth), node.shape[::-1], "{}")
        return {"": _array(node, matlab_class)}

    def struct(group: Any, depth: int) -> Variables:
        fields = {
            name: group[name]
            for name in group
            # MATLAB keeps the elements of cells in #refs#. Other links lead out of the file.
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        if not fields or not all(map(_is_field_of_many, fields.values())):
            return of_struct((name, contents(node, depth + 1)) for name, node in fields.items())
        columns = [elements(node, depth) for node in fields.values()]
        structs = [of_struct(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
        return of_elements(structs, next(iter(fields.values())).shape[::-1], "()")

    def elements(references: Any, depth: int) -> list[Variables]:
        check_parts(references.size, depth)
        return [contents(file[each], depth + 1) for each in references[()].ravel()]

    return {name[1:]: held for name, held in contents(file, depth=0).items()}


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
        return matlab_object()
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
