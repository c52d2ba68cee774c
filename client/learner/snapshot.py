"""Puts a model back as it was, so that nothing passes from one user to the next."""

from typing import Any

import torch
from torch import Tensor, nn

# The attributes in which every torch Module keeps its parameters, buffers, inner layers and hooks.
_TABLES_OF_A_MODULE = [name for name, value in vars(nn.Module()).items() if isinstance(value, dict)]


class Snapshot:
    """The attributes, parameters and buffers of a model's layers at one moment."""

    def __init__(self, model: nn.Module) -> None:
        layers = list(model.modules())
        held = [*model.parameters(), *model.buffers()]
        held += [value for layer in layers for value in vars(layer).values()]
        self._tensors = [(t, t.detach().clone(), t.requires_grad) for t in held if is_dense(t)]
        tables: list[Any] = [vars(layer) for layer in layers]
        tables += [table.get(name) for table in tables for name in _TABLES_OF_A_MODULE]
        self._tables = [(table, dict(table)) for table in tables if isinstance(table, dict)]
        self._values = {
            f"{path}.{name}".lstrip("."): (layer, name, value.clone() if is_dense(value) else value)
            for path, layer in model.named_modules()
            for name, value in vars(layer).items()
            if name != "training" and _is_plain_value(value)
        }

    def changed_attributes(self) -> list[str]:
        """The plain attributes, numbers or tensors, that hold other values in the same shape."""
        return [
            path
            for path, (layer, name, old) in self._values.items()
            if (new := vars(layer).get(name)) is not old
            and _is_plain_value(new)
            and _differ(old, new)
        ]

    def restore(self) -> None:
        """Undo what has been assigned to the layers since, or written into their tensors."""
        for table, entries in self._tables:
            table.clear()
            table.update(entries)
        for tensor, values, requires_grad in self._tensors:
            if tensor.is_leaf:
                tensor.requires_grad_(requires_grad).grad = None
            if tensor.shape != values.shape:
                tensor.data = values.clone()
            elif not torch.equal(tensor, values):
                tensor.data.copy_(values)


def _is_plain_value(value: Any) -> bool:
    # A tensor that needs a gradient is worked out from the parameters, as weight norm's is.
    return isinstance(value, int | float) or (is_dense(value) and not value.requires_grad)


def _differ(old: Any, new: Any) -> bool:
    old, new = torch.as_tensor(old).cpu(), torch.as_tensor(new).cpu()
    return bool((old.shape == new.shape or not old.ndim) and (old != new).any())


def is_dense(value: object) -> bool:
    """Whether the value is an ordinary tensor: neither sparse, nor a lazy layer's placeholder."""
    is_made = isinstance(value, Tensor) and not nn.parameter.is_lazy(value)
    return is_made and getattr(value, "layout", None) == torch.strided
