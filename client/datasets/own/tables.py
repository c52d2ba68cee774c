"""Tables of Hugging Face and pandas as data. A library is imported only by whoever made one."""

import logging
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ImageFile import ImageFile

from client.datasets.images.pictures import Picture, read_picture
from client.datasets.own.roles import Roles, may_be_target
from client.datasets.search import some_of

_TEST = ("test", "validation", "valid", "val")
_BLANKS = ("", "None", "nan", "<NA>", "-1", "-1.0", "-100")

log = logging.getLogger("client")


def is_a(value: object, library: str, kind: str) -> bool:
    """Whether the value is of a library's class, without importing that library."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def is_table(value: object) -> bool:
    """Whether the value is a Hugging Face `Dataset` or a `DataFrame`."""
    return is_a(value, "datasets", "Dataset") or is_a(value, "pandas", "DataFrame")


def has_tables(value: object) -> bool:
    """Whether the value is a `DatasetDict`, or another mapping of tables."""
    return isinstance(value, Mapping) and any(map(is_table, value.values()))


def half_of(tables: Mapping[str, Any], train: bool) -> Any:
    """The training or test half of a `DatasetDict`. Raises ValueError if it lacks that."""
    names = [name for name in (("train",) if train else _TEST) if name in tables]
    if not names:
        raise ValueError(
            f"the data needs the splits train and test, but has {some_of(tables)}. A Dataset's "
            "train_test_split() makes both"
        )
    if len(names) > 1 and _filled(tables[names[1]]) - _filled(tables[names[0]]):
        log.info("The split %s has no labels, so %s serves as the test set", *names[:2])
        return tables[names[1]]
    return tables[names[0]]


def _filled(table: Any) -> set[str]:
    """The columns that may hold labels, and have other values than a competition's blanks."""
    if is_a(table, "datasets", "Dataset"):
        table = table.with_format("arrow")[:].to_pandas()

    def is_blank(value: Any) -> bool:
        return all(map(is_blank, value)) if isinstance(value, np.ndarray) else str(value) in _BLANKS

    return {n for n in table if may_be_target(str(n)) and not all(map(is_blank, table[n]))}


class DatasetDict:
    """A data set's factory that returns the halves of a Hugging Face `DatasetDict`."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._halves = {train: half_of(tables, train) for train in (True, False)}

    def __call__(self, train: bool, folder: Path | None) -> Any:
        """The training or test half."""
        return self._halves[train]


def as_factory(given: Any) -> Any:
    """A factory for tables that are given as `data.name`. Anything else is returned."""
    tables = {"train": given} if is_table(given) else given
    return DatasetDict(tables) if has_tables(tables) else given


def declared_classes(table: Any) -> dict[str, list[str]]:
    """The classes' names in each column of `ClassLabel`s, or of lists of them."""
    elements = {name: _element(feature) for name, feature in table.features.items()}
    return {name: each.names for name, each in elements.items() if hasattr(each, "num_classes")}


def first_row(table: Any) -> dict[str, Any]:
    """The first row of a `Dataset`, with the columns that its format or its transform gives."""
    if table.format["type"] == "custom":
        return dict(table[0])
    row = dict(table.with_format(None, table.format["columns"])[0])
    for name, value in row.items():
        # The library's decoder leaves the file of a TIFF open.
        if isinstance(value, ImageFile):
            with value:
                row[name] = value.copy()
    return row


class Rows:
    """Some columns of a `Dataset`, with its bytes and its pictures as they are stored.

    Attributes
    ----------
    is_fixed
        Whether it has no transform, and so gives the same sample each time.
    has_arrays
        Whether it has no pictures either, so that whole columns can be read.
    """

    def __init__(self, table: Any, roles: Roles) -> None:
        self.is_fixed = table.format["type"] != "custom"
        kinds = {name: table.features.get(name) for name in roles.inputs}
        self._bytes = [n for n, f in kinds.items() if getattr(_element(f), "dtype", 0) == "uint8"]
        images = {n: f for n, f in kinds.items() if is_a(f, "datasets", "Image")}
        self._pictures = images if self.is_fixed else {}
        for name, feature in self._pictures.items():
            # The library's decoder would keep only the high bytes of 16-bit colours.
            table = table.cast_column(name, replace(feature, decode=False))
        # The format of pandas is many times quicker than lists. That of NumPy would widen bytes,
        # and fails beside a newer torchvision.
        self.has_arrays = self.is_fixed and not self._pictures
        form = "pandas" if self.has_arrays else None
        self._table = table.with_format(form, roles.columns) if self.is_fixed else table

    def __len__(self) -> int:
        return len(self._table)

    def columns(self, rows: slice) -> dict[str, Any]:
        """These rows at once, if the table `has_arrays`."""
        found = {name: np.asarray(column) for name, column in self._table[rows].items()}
        return {name: _unpacked(column) for name, column in found.items()}

    def __getitem__(self, row: int) -> dict[str, Any]:
        if self.has_arrays:
            return {name: column[0] for name, column in self.columns(slice(row, row + 1)).items()}
        found = dict(self._table[row])
        found |= {name: _picture(found[name], feature) for name, feature in self._pictures.items()}
        return found | {n: np.array(found[n], np.uint8) for n in self._bytes if _are_ints(found[n])}


def _unpacked(values: Any) -> Any:
    """Arrow's arrays of arrays as lists of arrays, with all integers but bytes of one width."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "Oiu" or values.dtype == "u1":
        return values
    return [*map(_unpacked, values)] if values.dtype.hasobject else values.astype(np.int64)


def _are_ints(values: Any) -> bool:
    return isinstance(values, list) and np.asarray(values).dtype.kind == "i"


def _element(feature: Any) -> Any:
    """The feature of the single values in a column of lists at any depth."""
    if isinstance(feature, list):
        return _element(feature[0])
    return _element(feature.feature) if hasattr(feature, "feature") else feature


def _picture(stored: dict[str, Any] | None, feature: Any) -> Picture | None:
    if stored is None:
        return None
    source = stored["bytes"] or Path(stored["path"])
    # The library converts to a mode that the user has named, and fetches what is on its hub.
    if feature.mode or (isinstance(source, Path) and not source.is_file()):
        source = replace(feature, decode=True).decode_example(stored)
    return read_picture(source)
