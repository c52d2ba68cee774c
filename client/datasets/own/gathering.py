"""Turns columns of values into checked arrays. A refusal names the split, row and column."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from client.datasets.dataset import IGNORED, MAX_CLASSES, Dataset, Owners, numbered, stacked
from client.datasets.images.pictures import Picture
from client.datasets.images.rendering import PictureForm
from client.datasets.own.roles import INPUT, MASK, TOKENS, Roles
from client.datasets.own.several import SeveralInputs

_TEXT = "is not a number. Turn text into tokens or numbers first"


class Gathering(NamedTuple):
    """Reads the columns of some samples.

    Attributes
    ----------
    source
        The split and the data set, as a message names them.
    rows
        The samples' numbers in that split.
    """

    source: str
    roles: Roles
    rows: Sequence[int]
    form: PictureForm | None = None

    def dataset(self, columns: Mapping[str, Any]) -> Dataset:
        """The samples. Raises ValueError."""
        return self.labelled(self.inputs(columns), columns)

    def inputs(self, columns: Mapping[str, Any]) -> NDArray[Any] | SeveralInputs:
        """An array, if each sample has only one input."""
        roles, names = self.roles, (*self.roles.inputs, *self.roles.extras)
        if len(names) == 1 and roles.joined:
            values = self._numbers(self._array(columns[names[0]], names[0]), names[0])
            if values.ndim < 2 and names[0] == INPUT:
                raise ValueError(f"{self.source} has inputs of shape {values.shape}: add an axis")
            return values if values.ndim > 1 else values[:, None]
        found: dict[str, Any] = {}
        for name in names:
            try:
                found[name] = self._nested(columns[name], name)
            except ValueError as fault:
                if name in (*roles.joined, roles.inputs[0]):
                    raise
                found[name] = fault
        pictures = tuple(name for name in names if isinstance(columns[name][0], Picture))
        if MASK not in names or isinstance(found[MASK], ValueError):
            return SeveralInputs(found, roles, pictures)
        tokens, masks = ([*map(len, columns.get(name, columns[MASK]))] for name in (TOKENS, MASK))
        self._refuse(np.not_equal(tokens, masks), MASK, f"is not as long as {TOKENS}")
        return SeveralInputs(found, roles, pictures, is_padded=len(set(masks)) > 1)

    def labelled(self, inputs: Any, columns: Mapping[str, Any]) -> Dataset:
        """`inputs` with their labels, and with their users if a column has those."""
        name = self.roles.targets[0]
        parts = [self._array(columns[each], each, IGNORED) for each in self.roles.targets]
        labels = parts[0] if len(parts) == 1 else np.column_stack(parts)
        if name == TOKENS and MASK in self.roles.inputs:
            labels = np.where(self._array(columns[MASK], MASK), labels, IGNORED)
        is_column = labels.ndim > 1 and labels.size == len(labels) and name != TOKENS
        labels = labels.ravel() if is_column else labels
        dataset = Dataset(inputs, labels, (), owners=self._owners(columns), column_labels=is_column)
        if labels.ndim == 1 and labels.dtype.kind in "US":
            classes, numbers = np.unique(labels.astype(str), return_inverse=True)
            return replace(dataset, labels=numbers.astype(np.int64), classes=(*classes.tolist(),))
        is_whole = labels.dtype.kind in ("biu" if labels.ndim == 1 else "iu")
        labels = labels.astype(np.int64) if is_whole else self._numbers(labels, name)
        if is_whole and labels.ndim == 1 and 0 <= labels.min() <= labels.max() < MAX_CLASSES:
            return replace(dataset, labels=labels, classes=numbered(int(labels.max()) + 1))
        return replace(dataset, labels=labels)

    def fault(self, place: int, column: str, what: str) -> ValueError:
        """The error for one value."""
        named = f"the {column[1:-1]}" if column.startswith("(") else f"the column {column!r}"
        return ValueError(f"in {self.source}, {named} in row {self.rows[place]} {what}")

    def _refuse(self, is_wrong: Any, column: str, what: str) -> None:
        if np.any(is_wrong):
            raise self.fault(int(np.argwhere(is_wrong)[0, 0]), column, what)

    def _nested(self, values: Any, name: str) -> Any:
        """An input that may be text, or a tuple or a dict of further inputs."""
        first = values[0]
        if isinstance(first, dict):
            return {key: self._nested([each[key] for each in values], name) for key in first}
        if type(first) is tuple:
            return tuple(self._nested(part, name) for part in zip(*values, strict=True))
        array = self._array(values, name)
        return array if array.dtype.kind in "bU" else self._numbers(array, name)

    def _array(self, values: Any, name: str, padding: int = 0) -> NDArray[Any]:
        """The values as one array. Beside an attention mask, tokens may differ in number."""
        if isinstance(values, np.ndarray) and not values.dtype.hasobject:
            return values
        arrays = [self._value(value, place, name) for place, value in enumerate(values)]
        shapes = [array.shape for array in arrays]
        are_lists = all(a.ndim == 1 and (a.dtype.kind in "biu" or not a.size) for a in arrays)
        if len(set(shapes)) > 1 and are_lists and MASK in self.roles.inputs:
            padded = np.full((len(arrays), *max(shapes)), padding)
            for row, array in zip(padded, arrays, strict=True):
                row[: len(array)] = array
            return padded
        if odd := next((place for place, shape in enumerate(shapes) if shape != shapes[0]), 0):
            what = f"has the shape {shapes[odd]}, but {shapes[0]} in row {self.rows[0]}"
            raise self.fault(odd, name, f"{what}. Resize or pad them all to one shape")
        return stacked(arrays)

    def _value(self, value: Any, place: int, name: str) -> NDArray[Any]:
        try:
            array = self.form.array(value) if self.form and type(value) is Picture else value
            array = np.asarray(array)
            array = np.array(array.tolist()) if array.dtype.hasobject else array
        except (ValueError, TypeError, RuntimeError) as error:
            is_ragged = isinstance(value, list | tuple | np.ndarray) and type(value) is not Picture
            what = "has parts of unequal lengths" if is_ragged else f"cannot be used: {error}"
            raise self.fault(place, name, what) from error
        if array.dtype.hasobject or (isinstance(value, float) and value != value):
            raise self.fault(place, name, f"is missing, or is no number or text: {value!r:.60}")
        return array

    def _numbers(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        """Integers as they are, and other numbers in single precision."""
        if values.dtype.kind in "iu":
            return values
        if values.dtype.kind == "c":
            raise self.fault(0, name, "is complex. Put its real and imaginary parts side by side")
        with np.errstate(over="ignore"):
            floats = values.astype(np.float32) if values.dtype.kind in "bf" else _parsed(values)
        what = "is missing, NaN or infinite" if values.dtype.kind == "f" else _TEXT
        self._refuse(~np.isfinite(floats), name, what)
        return floats

    def _owners(self, columns: Mapping[str, Any]) -> Owners | None:
        if (name := self.roles.user) is None:
            return None
        ids = self._array(columns[name], name).reshape(len(self.rows), -1)
        is_float = ids.dtype.kind == "f"
        is_no_id = (is_float and ids % 1 != 0) | (ids.shape[1] != 1)
        self._refuse(np.atleast_1d(is_no_id), name, "must be one whole number or name")
        return Owners.named((ids.astype(int) if is_float else ids).ravel().tolist())


def _parsed(texts: NDArray[Any]) -> NDArray[Any]:
    """Numbers that were written as text, with NaN for any other text."""
    import pandas as pd

    numbers = pd.to_numeric(texts.astype(str).ravel(), errors="coerce")
    return np.asarray(numbers, np.float32).reshape(texts.shape)
