"""The samples of one user, or the test set, from which a model gets fresh batches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor
from torch.utils._pytree import tree_map, tree_map_only

from client.datasets.dataset import IGNORED, Dataset, Indices, InputsOnDemand
from client.datasets.own.roles import MASK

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
    """Samples held as tensors, whose first axis counts them.

    The `inputs` are one tensor, or a dict of several by name. Text stays in NumPy's arrays.
    """

    inputs: Any
    labels: Tensor

    @property
    def size(self) -> int:
        """The number of samples."""
        return len(self.labels)

    def batch(self, rows: Indices) -> "Samples":
        """A copy of these rows."""
        index = torch.from_numpy(rows).to(self.labels.device)

        def taken(values: Any) -> Any:
            return values.index_select(0, index) if isinstance(values, Tensor) else values[rows]

        inputs = self.inputs
        inputs = taken(inputs) if isinstance(inputs, Tensor) else tree_map(taken, inputs)
        return type(self)(inputs, taken(self.labels))

    def to(self, device: torch.device) -> "Samples":
        """The samples on a device."""
        return type(self)(*tree_map_only(Tensor, lambda each: each.to(device), tuple(self)))

    def trimmed(self) -> "Samples":
        """The samples without needless padding, of which these have none."""
        return self

    @property
    def generators(self) -> Sequence[Any]:
        """There are none, since nothing is drawn."""
        return ()


class PaddedSamples(Samples):
    """Tokens with an attention mask, which were padded to the longest sample of their data set."""

    def trimmed(self) -> Samples:
        """The samples at the length of their own longest, as a padding collator gives them."""
        mask = self.inputs[MASK]
        is_used = mask != 0
        if self.labels.shape == mask.shape and not self.labels.is_floating_point():
            is_used |= self.labels != IGNORED
        length = 1 + max(is_used.any(dim=0).nonzero().flatten().tolist(), default=0)

        def cut(values: Tensor) -> Tensor:
            is_tokens = values.shape == mask.shape and not values.is_floating_point()
            return values[:, :length].contiguous() if is_tokens else values

        return Samples(*tree_map_only(Tensor, cut, tuple(self)))


class FlippedLabels(NamedTuple):
    """Samples whose label y reads as `classes` - 1 - y."""

    samples: Batches
    classes: int

    @property
    def size(self) -> int:
        """The number of samples."""
        return self.samples.size

    @property
    def generators(self) -> Sequence[Any]:
        """Those of the samples."""
        return self.samples.generators

    def batch(self, rows: Indices) -> Samples:
        """These rows, with their labels flipped."""
        batch = self.samples.batch(rows)
        return batch._replace(labels=self.classes - 1 - batch.labels)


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
