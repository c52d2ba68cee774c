"""The inputs of samples that have several each: a table's columns, a tuple or a dict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.dataset import Dataset, Indices
from client.datasets.own.roles import MASK, Roles


@dataclass(frozen=True, eq=False)
class SeveralInputs:
    """Stands for an array of inputs. The model decides which of them it takes, and how.

    Attributes
    ----------
    columns
        Each input, as an array whose first axis counts the samples, or a tuple or dict of such.
        One that cannot be read holds the error, which matters only to a model that takes it.
    pictures
        The columns that were pictures.
    is_padded
        Whether tokens of unequal lengths were padded to the longest.
    """

    columns: dict[str, Any]
    roles: Roles
    pictures: tuple[str, ...] = ()
    is_padded: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the first input."""
        return arrays_in(self.columns)[0].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the first input."""
        return arrays_in(self.columns)[0].dtype

    def __getitem__(self, rows: Indices) -> "SeveralInputs":
        from torch.utils._pytree import tree_map_only

        return replace(self, columns=tree_map_only(np.ndarray, lambda a: a[rows], self.columns))

    def column(self, name: str) -> Any:
        """One input. Raises ValueError if it could not be read."""
        if isinstance(found := self.columns[name], ValueError):
            raise found
        return found

    def joined(self) -> NDArray[Any]:
        """The input of a model that takes only one. Raises ValueError if there is none.

        Inputs of one shape are stacked along a new axis, and vectors and numbers laid end to end.
        """
        arrays = [self.column(name) for name in self.roles.joined]
        if arrays and all(isinstance(a, np.ndarray) and a.dtype.kind in "biuf" for a in arrays):
            if len(arrays) == 1 and arrays[0].ndim > 1:
                return np.asarray(arrays[0])
            if len({array.shape for array in arrays}) == 1:
                return np.stack(arrays, axis=1)
            if all(array.ndim <= 2 for array in arrays):
                return np.column_stack(arrays)
        raise ValueError(
            f"the model takes one input, and {', '.join(self.roles.inputs)} do not make one array "
            "of numbers. Give its forward an argument for each, or choose among a table's columns "
            "with data.inputs, after turning text into numbers"
        )


def arrays_in(values: Any) -> list[NDArray[Any]]:
    """The arrays in tuples, lists and dicts, at any depth."""
    from torch.utils._pytree import tree_leaves

    return [each for each in tree_leaves(values) if isinstance(each, np.ndarray)]


def is_tokenised(dataset: Dataset) -> bool:
    """Whether the samples have an attention mask, and so may differ in length."""
    inputs = dataset.example_inputs
    return isinstance(inputs, SeveralInputs) and MASK in inputs.roles.inputs
