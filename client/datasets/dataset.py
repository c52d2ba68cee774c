"""One half, training or test, of a data set."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from client.datasets.hashing import hash_of, single_columns

Indices = NDArray[np.int64]

MAX_CLASSES = 100_000
# The label of a token that counts neither in the loss nor in the accuracy, as in PyTorch.
IGNORED = -100
# The most bytes that the inputs of one half may take when they are decoded into memory.
MAX_BYTES = 16_000_000_000


class Owners(NamedTuple):
    """The users that a data set already has, such as the writers of its digits.

    Attributes
    ----------
    of_samples : shape (samples,)
        Each sample's user, as an index into `names`.
    names
        In natural order, with `client2` before `client10`. Some may have no sample.
    """

    of_samples: Indices
    names: tuple[str, ...]

    @classmethod
    def named(cls, of_samples: Iterable[Any], others: Iterable[str] = ()) -> "Owners":
        """The owners, from each sample's user id and the names of any `others` with no sample."""
        ids = list(map(str, of_samples))
        names = sorted({*ids, *others}, key=_natural_order)
        numbers = {name: number for number, name in enumerate(names)}
        return cls(np.array([numbers[name] for name in ids], np.int64), tuple(names))


def _natural_order(name: str) -> tuple[list[Any], str]:
    pieces = re.split(r"(\d+)", name)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples and their labels.

    Attributes
    ----------
    inputs : shape (samples, ...)
        Images as (channels, height, width). Bytes stand for values from 0 to 1.
        An array, `SeveralInputs`, or `InputsOnDemand` for a user's torch Dataset.
    labels : shape (samples, ...)
        Indices into `classes`, a class for each token or pixel, or the numbers to predict.
    classes
        The classes' names, if each sample has one class.
    choices
        Options of its reader that were settled from the data. The test set's go to all nodes.
    owners
        Whose each sample is, if the data says so.
    table
        The Hugging Face `Dataset` that it was read from, if any, for a split by its columns.
    column_labels
        Whether the labels were given as a column, of shape (samples, 1).
    predicts_tokens
        Whether the labels are the input's own tokens, of which a model is to predict each next.
    inputs_hash
        The hash of the inputs, from a reader that does not hold them in memory.
    """

    inputs: Any
    labels: NDArray[Any]
    classes: tuple[str, ...]
    choices: dict[str, Any] = field(default_factory=dict)
    owners: Owners | None = None
    table: Any = None
    column_labels: bool = False
    predicts_tokens: bool = False
    inputs_hash: str | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def digest(self) -> str:
        """A hash of the samples as they were read, and of all that a split may go by."""
        inputs = self.inputs_hash or hash_of(self.inputs)
        columns = None if self.table is None else single_columns(self.table)
        labels = self.labels if self.classes else self.labels.astype(np.float32)
        return hash_of(inputs, labels, self.classes, *(self.owners or ()), columns)

    @property
    def in_memory(self) -> bool:
        """Whether the inputs are held, and so the same each time they are read."""
        return not isinstance(self.inputs, InputsOnDemand)

    @property
    def example_inputs(self) -> Any:
        """The inputs; or those of one sample, if they are read on demand."""
        return self.inputs if self.in_memory else self.inputs.example

    def rows(self, indices: Indices) -> "Dataset":
        """The samples at `indices`."""
        return Dataset(self.inputs[indices], self.labels[indices], self.classes)

    def with_classes(self, classes: tuple[str, ...]) -> "Dataset":
        """The same samples, numbered by the test set's classes; a node may lack some."""
        held = [self.classes[label] for label in np.unique(self.labels)]
        if unknown := [name for name in held if name not in classes]:
            raise ValueError(
                f"the training data has a class {unknown[0]!r} that the test set lacks"
            )
        numbers = {name: number for number, name in enumerate(classes)}
        renumbered = np.array([numbers.get(name, -1) for name in self.classes])
        return Dataset(self.inputs, renumbered[self.labels], classes)


@dataclass(frozen=True, eq=False)
class InputsOnDemand:
    """Stands for inputs that stay in a user's torch Dataset until they are needed.

    Attributes
    ----------
    read_rows
        Reads these rows of the torch Dataset, inputs and labels together.
    rows
        The rows that it stands for.
    example
        The inputs of one sample, for their shape and type.
    generators
        The random generators that the Dataset holds or names, as for its transforms.
    """

    read_rows: Callable[[Indices], Dataset]
    rows: Indices
    example: Any
    generators: tuple[Any, ...] = ()

    def __getitem__(self, indices: Indices) -> "InputsOnDemand":
        return replace(self, rows=self.rows[indices])


def stacked(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """The arrays as one, for which the list is emptied. Among floats too, bytes are from 0 to 1."""
    dtype = np.result_type(*{each.dtype for each in arrays})
    whole = np.empty((len(arrays), *arrays[0].shape), dtype)
    while arrays:
        is_scaled = (last := arrays.pop()).dtype == np.uint8 and dtype.kind == "f"
        whole[len(arrays)] = last / np.float32(255) if is_scaled else last
    return whole


def numbered(count: int) -> tuple[str, ...]:
    """The names of classes that have only numbers: "0", "1", ..."""
    return tuple(str(label) for label in range(count))
