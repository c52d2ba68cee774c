"""The samples of one user, or the test set, from which a model gets fresh batches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from client.datasets.dataset import Dataset, Indices, InputsOnDemand

# The most samples in one training pass of a built-in model, whose gradient is a sum over samples.
CHUNK = 1024


class Batches(Protocol):
    """Samples that can be read a batch at a time."""

    @property
    def size(self) -> int:
        """The number of samples."""
        ...

    @property
    def generators(self) -> Sequence[Any]:
        """The random generators, other than the global ones, that reading a batch may draw from."""
        ...

    def batch(self, rows: Indices) -> "Samples":
        """These rows as new tensors, which a model or a loss is free to change."""
        ...


class Samples(NamedTuple):
    """Samples held as tensors, whose first axis counts them."""

    inputs: Tensor
    labels: Tensor

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.labels)

    def batch(self, rows: Indices) -> "Samples":
        """A copy of these rows."""
        index = torch.from_numpy(rows).to(self.labels.device)
        return Samples(self.inputs.index_select(0, index), self.labels.index_select(0, index))

    @property
    def generators(self) -> Sequence[Any]:
        """There are none, since nothing is drawn."""
        return ()


class SamplesOnDemand(NamedTuple):
    """Samples that stay in a user's torch Dataset, and are read from it for each batch."""

    dataset: Dataset
    as_tensors: Callable[[Dataset], Samples]

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.dataset)

    @property
    def generators(self) -> Sequence[Any]:
        """Those of the user's Dataset."""
        inputs: InputsOnDemand = self.dataset.inputs
        return inputs.generators

    def batch(self, rows: Indices) -> Samples:
        """These rows, with any random transform drawn anew."""
        return self.as_tensors(self.dataset.rows(rows))
