"""A Hugging Face `Dataset` as data. The library is imported only by whoever made one."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from client.datasets.search import some_of

_TEST = ("test", "validation", "valid", "val")
_LABELS = ("label", "labels", "target", "y")
_INPUTS = ("image", "img", "pixel_values", "x", "input", "inputs", "features", "input_ids")
_USERS = ("user", "user_id", "client", "client_id", "writer_id", "speaker_id")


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
        The number of classes that its label's feature declares, or 0.
    """

    def __init__(self, table: Any) -> None:
        self.is_fixed = table.format["type"] != "custom"
        names, features = list(table[0]), table.features
        declared = [name for name in names if hasattr(features.get(name), "num_classes")]
        label = _one(names, _LABELS, declared, "labels")
        users = [name for name in names if name in _USERS and name != label]
        others = [name for name in names if name not in (label, *users)]
        self._columns = [_one(others, _INPUTS, others, "inputs"), label, *users * (len(users) == 1)]
        self.classes: int = getattr(features.get(label), "num_classes", 0)
        # NumPy's format is many times quicker than lists, and turns pictures into arrays.
        self._table = table.with_format("numpy", self._columns) if self.is_fixed else table

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, row: int) -> tuple[Any, ...]:
        sample = self._table[row]
        return tuple(sample[column] for column in self._columns)


def _one(names: Sequence[str], usual: Sequence[str], likely: Sequence[str], role: str) -> str:
    """The one column that has a `usual` name, or else the one that is `likely`."""
    if len(found := [name for name in names if name in usual] or likely) != 1:
        raise ValueError(
            f"it is not clear which of the columns {some_of(names)} holds the {role}. Use the "
            f"Dataset's rename_column or select_columns, so that just one is called {usual[0]}"
        )
    return found[0]
