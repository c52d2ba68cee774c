"""Which of a sample's inputs a model takes, and how: as one tensor, by name, or in their order."""

import inspect
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.utils._pytree import tree_map, tree_map_only

from client.datasets.dataset import Dataset
from client.datasets.own.roles import LABEL, MASK, TOKENS
from client.datasets.own.several import SeveralInputs
from client.learner.samples import Samples
from client.settings import DataSettings

LABELS = "labels"
_Kind = inspect.Parameter


class Call(NamedTuple):
    """How a batch reaches the model.

    Attributes
    ----------
    style
        `model(tensor)`, `model(**inputs)`, `model(*inputs)`, or `model(inputs)` for a model that
        takes a tuple or a dict apart itself.
    columns
        The inputs that it gets, where a sample has several.
    takes_no_more
        Whether it has no place for any other, which may then be left out.
    with_labels
        Whether it gets the labels too, and returns its own loss.
    padding
        The token that it takes for padding.
    """

    style: Literal["one", "named", "positional", "whole"] = "one"
    columns: tuple[str, ...] = ()
    is_tuple: bool = False
    takes_no_more: bool = False
    with_labels: bool = False
    padding: int = 0

    def __call__(self, model: nn.Module, batch: Samples) -> Any:
        """The model's outputs."""
        labels = {LABELS: batch.labels} if self.with_labels else {}
        if self.style == "one":
            return model(batch.inputs, **labels)
        inputs = tree_map_only(np.ndarray, np.ndarray.tolist, batch.inputs)
        if self.style == "named":
            return model(**inputs, **labels)
        if self.style == "positional":
            return model(*inputs.values(), **labels)
        return model(tuple(inputs.values()) if self.is_tuple else inputs, **labels)

    def tensors(self, inputs: SeveralInputs, data: DataSettings) -> dict[str, Any]:
        """The inputs that the model takes apart. `data` scales the first, if that is floats."""
        taken = {name: tree_map(_tensor, inputs.column(name)) for name in self.columns}
        for name in taken.keys() & inputs.pictures:
            pixels = taken[name] if taken[name].is_floating_point() else taken[name] / 255
            taken[name] = (
                pixels[:, None] if pixels.ndim == 3 else pixels.movedim(-1, 1).contiguous()
            )
        if isinstance(first := taken[self.columns[0]], Tensor) and first.is_floating_point():
            first.sub_(data.mean).div_(data.std)
        if inputs.is_padded and {TOKENS, MASK} <= taken.keys():
            taken[TOKENS].masked_fill_(taken[MASK] == 0, self.padding)
        return taken

    def unused(self, dataset: Dataset) -> list[str]:
        """The data's inputs that the model does not get, although it may be meant to."""
        inputs = dataset.example_inputs
        if not isinstance(inputs, SeveralInputs):
            return []
        left = [n for n in inputs.roles.inputs if n not in (self.columns or inputs.roles.joined)]
        # With no mask, the model would take our padding for words.
        return [n for n in left if not self.takes_no_more or (n == MASK and inputs.is_padded)]

    def description(self, dataset: Dataset) -> str:
        """A sentence on the columns that the model gets and does not get, if there is a choice."""
        inputs = dataset.example_inputs
        if not isinstance(inputs, SeveralInputs) or inputs.roles.is_tuple:
            return ""
        left = ", ".join(name for name in inputs.columns if name not in self.columns)
        return f"The model gets {', '.join(self.columns)}" + f", but not {left}" * bool(left)


def calls_for(model: nn.Module, inputs: SeveralInputs) -> list[Call]:
    """The ways in which the model may take the inputs, with the likeliest first."""
    roles, parameters = inputs.roles, parameters_of(model)
    takes_any = any(p.kind is _Kind.VAR_KEYWORD for p in parameters) and not _is_transformer(model)
    is_variadic = any(p.kind is _Kind.VAR_POSITIONAL for p in parameters)
    parameters = [p for p in parameters if p.kind not in (_Kind.VAR_KEYWORD, _Kind.VAR_POSITIONAL)]
    names = [p.name for p in parameters if p.name != LABELS]
    required = [p.name for p in parameters if p.default is p.empty and p.name != LABELS]
    taken = tuple(n for n in inputs.columns if n in names or (takes_any and n in roles.inputs))
    # One argument `x` beside the columns x, y and z is for all three.
    is_for_all = len(roles.joined) > len(set(roles.joined) & set(names)) == 1
    is_for_all &= not _is_transformer(model)
    if taken and not roles.is_tuple and set(required) <= set(taken) and not is_for_all:
        is_full = set(names) <= set(taken) and (len(names) > 1 or taken == (TOKENS,))
        padding = getattr(getattr(model, "config", None), "pad_token_id", None) or 0
        no_more = is_full or _is_transformer(model)
        if len(taken) > 1 or taken != roles.joined:
            return [Call("named", taken, takes_no_more=no_more, padding=padding)]
        if taken[0] == names[0]:
            return [Call("one", taken, takes_no_more=no_more)]
    has_argument_for_each = roles.joined == roles.inputs and len(required) == len(roles.inputs) > 1
    if has_argument_for_each or (roles.is_tuple and (len(names) > 1 or is_variadic)):
        return [Call("positional", roles.inputs)]
    one = Call("one", roles.joined, takes_no_more=roles.joined == (TOKENS,) and len(names) == 1)
    whole = Call("whole", roles.inputs, roles.is_tuple)
    if roles.is_tuple:
        return [whole, one]
    # Samples that are (dict, label) may be for a model that takes the dict apart itself.
    return [whole] if roles.targets == (LABEL,) else [one]


def parameters_of(model: nn.Module) -> list[inspect.Parameter]:
    """The arguments of the model's `forward`, inside any wrapper of peft or `torch.compile`."""
    inner: Any = getattr(model, "_orig_mod", model)
    inner = inner.get_base_model() if hasattr(inner, "get_base_model") else inner
    try:
        return list(inspect.signature(inner.forward).parameters.values())
    except ValueError:
        return []


def _is_transformer(model: nn.Module) -> bool:
    """Whether it is a model of transformers, whose `**kwargs` would swallow any column."""
    return hasattr(model, "main_input_name")


def _tensor(values: NDArray[Any]) -> Any:
    if values.dtype.kind == "U":
        return values
    is_integer = values.dtype.kind in "iu" and values.dtype != np.uint8
    return torch.from_numpy(np.array(values, np.int64 if is_integer else values.dtype))
