"""One half, training or test, of a data set."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

MAX_CLASSES = 100_000
_BANDS = 10


@dataclass(frozen=True, eq=False)
class Dataset:
    """
    Attributes
    ----------
    inputs : shape (samples, ...)
        Images as (channels, height, width). Bytes stand for values from 0 to 1.
    labels : shape (samples,), or for regression (samples, ...)
        Indices into `classes`, or the numbers to predict.
    classes
        The classes' names; none for regression.
    choices
        Options of its reader that were settled from the data. The test set's go to all nodes.
    """

    inputs: NDArray[Any]
    labels: NDArray[Any]
    classes: tuple[str, ...]
    choices: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, indices: Indices) -> "Dataset":
        return Dataset(np.asarray(self.inputs[indices]), self.labels[indices], self.classes)

    def banded(self) -> "Dataset":
        """Itself if it has classes. Else its classes are ten equal bands of the first target."""
        if self.classes:
            return self
        order = np.argsort(self.labels.reshape(len(self), -1)[:, 0], kind="stable")
        bands = np.empty(len(self), np.int64)
        for band, rows in enumerate(np.array_split(order, _BANDS)):
            bands[rows] = band
        return Dataset(self.inputs, bands, numbered(_BANDS))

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


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(label) for label in range(count))
