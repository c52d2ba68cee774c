"""A Hugging Face `Dataset` as data. The library is imported only by whoever made one."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from client.datasets.images.pictures import Picture, read_picture
from client.datasets.search import some_of

_TEST = ("test", "validation", "valid", "val")
_LABELS = ("label", "labels", "target", "y")
# Text beside one of these is its caption or its source. Beside other inputs it may be a category.
_PICTURES_AND_TOKENS = ("image", "img", "pixel_values", "input_ids")
_INPUTS = (*_PICTURES_AND_TOKENS, "x", "input", "inputs", "features")
_USERS = ("user", "user_id", "client", "client_id", "writer_id", "speaker_id")
# The names of columns that say which sample it is, or give its label in another way.
_NO_INPUT = re.compile(
    r"(.*[_ ])?(id|idx|index|uid|uuid|guid|name|file|filename|path|filepath|url|text|label|split)"
    r"|__index_level_\d+__|unnamed: \d+",
    re.IGNORECASE,
)


def is_table(value: object) -> bool:
    """Whether the value is a Hugging Face `Dataset`."""
    return isinstance(value, getattr(sys.modules.get("datasets"), "Dataset", ()))


def has_tables(value: object) -> bool:
    """Whether the value is a `DatasetDict`, or another mapping of `Dataset`s."""
    return isinstance(value, Mapping) and any(map(is_table, value.values()))


def half_of(tables: Mapping[str, Any], train: bool) -> Any:
    """The training or test half of a `DatasetDict`. Raises ValueError if it lacks that."""
    for name in ("train",) if train else _TEST:
        if name in tables:
            return tables[name]
    raise ValueError(
        f"the data needs the splits train and test, but has {some_of(tables)}. A Dataset's "
        "train_test_split() makes both"
    )


class DatasetDict:
    """A data set's factory that returns the halves of a Hugging Face `DatasetDict`."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._halves = {train: half_of(tables, train) for train in (True, False)}

    def __call__(self, train: bool, folder: Path | None) -> Any:
        """The training or test half."""
        return self._halves[train]


def as_factory(given: Any) -> Any:
    """A factory for Hugging Face data that is given as `data.name`. Anything else is returned."""
    tables = {"train": given} if is_table(given) else given
    return DatasetDict(tables) if has_tables(tables) else given


class Rows:
    """A `Dataset` as a sequence of (input, label), with each row's user id if a column has it.

    Raises ValueError, on construction, if it is not clear which columns these are.

    Attributes
    ----------
    is_fixed
        Whether it has no transform, and so gives the same sample each time.
    classes
        The names of the classes that its label's feature declares, if any.
    unused
        The other columns that may be meant for the model.
    """

    def __init__(self, table: Any) -> None:
        self.is_fixed = table.format["type"] != "custom"
        first = (table.with_format(None, table.format["columns"]) if self.is_fixed else table)[0]
        names, features = list(first), table.features
        declared = [name for name in names if hasattr(features.get(name), "num_classes")]
        label = _one(names, _LABELS, declared, "labels")
        users = [name for name in names if name in _USERS and name != label]
        others = [name for name in names if name not in (label, *users)]
        inputs = _one(others, _INPUTS, others, "inputs")
        self._columns = [inputs, label, *users * (len(users) == 1)]
        self.classes: list[str] = getattr(features.get(label), "names", [])
        self.unused = tuple(
            name for name in others if name != inputs and _may_be_input(name, first[name], inputs)
        )
        feature = features.get(inputs)
        self._has_bytes = _element_type(feature) == "uint8"
        self._image = feature if self.is_fixed and _is_image(feature) else None
        if self._image:
            # The library's decoder would keep only the high bytes of 16-bit colours.
            table = table.cast_column(inputs, replace(self._image, decode=False))
        # NumPy's format is many times quicker than lists.
        self._table = table.with_format("numpy", self._columns) if self.is_fixed else table

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, row: int) -> tuple[Any, ...]:
        sample = self._table[row]
        inputs, *rest = (sample[column] for column in self._columns)
        if self._image:
            inputs = _picture(inputs, self._image)
        # The library widens bytes, to int64 or to lists of Python's integers.
        elif self._has_bytes and (self.is_fixed or isinstance(inputs, list)):
            values = np.asarray(inputs)
            inputs = values.astype(np.uint8) if values.dtype.kind == "i" else values
            if not np.array_equal(inputs, values, equal_nan=True):
                raise ValueError("its transform turns bytes into larger integers: return an array")
        return inputs, *rest


def _is_image(feature: Any) -> bool:
    return isinstance(feature, sys.modules["datasets"].Image)


def _element_type(feature: Any) -> str | None:
    """The type of the numbers in a column of arrays, or of lists at any depth."""
    if isinstance(feature, list):
        return _element_type(feature[0])
    if hasattr(feature, "feature"):
        return _element_type(feature.feature)
    return getattr(feature, "dtype", None)


def _picture(stored: dict[str, Any] | None, feature: Any) -> Picture:
    if stored is None:
        raise ValueError("it has no picture")
    source = stored["bytes"] or Path(stored["path"])
    # The library converts to a mode that the user has named, and fetches what is on its hub.
    if feature.mode or (isinstance(source, Path) and not source.is_file()):
        source = replace(feature, decode=True).decode_example(stored)
    return read_picture(source)


def _may_be_input(name: str, example: Any, inputs: str) -> bool:
    """Whether a model might take the column `name` beside the column `inputs`."""
    if isinstance(example, str) and inputs in _PICTURES_AND_TOKENS:
        return False
    is_single = isinstance(example, str | None) or getattr(example, "ndim", 0) == 0
    return isinstance(example, list | dict) or not (is_single and _NO_INPUT.fullmatch(name))


def _one(names: Sequence[str], usual: Sequence[str], likely: Sequence[str], role: str) -> str:
    """The one column that has a `usual` name, or else the one that is `likely`."""
    if len(found := [name for name in names if name in usual] or likely) != 1:
        raise ValueError(
            f"it is not clear which of the columns {some_of(names)} holds the {role}. Use the "
            f"Dataset's rename_column or select_columns, so that just one is called {usual[0]}"
        )
    return found[0]
