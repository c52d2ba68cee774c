"""A model's state as the server holds it: one vector of weights, and its buffers by name."""

import contextlib
import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

Vector = NDArray[np.float32]
Buffers = Mapping[str, NDArray[Any]]

# The attributes in which every torch Module keeps its parameters, buffers, inner layers and hooks.
_TABLES_OF_A_MODULE = [name for name, value in vars(nn.Module()).items() if isinstance(value, dict)]


class ModelState:
    """Puts the server's state into a model, and reads the model's gradients and buffers.

    The weights are the trained parameters end to end, a complex entry as two real ones. The
    buffers are all other tensors of the state dict, so frozen parameters count among them.
    Tensors are looked up by name each time, because a model may replace them or their storage.
    """

    def __init__(self, model: nn.Module) -> None:
        self.model = model
        self._snapshot = Snapshot(model)
        trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        if not trained:
            raise ValueError("the model has nothing to train: no parameter requires a gradient")
        self._trained, self._shapes = list(trained), list(trained.values())
        self._sizes = [p.numel() * (1 + p.is_complex()) for p in self._shapes]
        # A parameter that several layers share has several names in the state dict.
        places = {id(parameter): place for place, parameter in enumerate(self._shapes)}
        named = model.named_parameters(remove_duplicate=False)
        self._places = {name: places[id(p)] for name, p in named if id(p) in places}
        self._first = copy.deepcopy(model.state_dict())
        if missing := self._places.keys() - self._first.keys():
            raise ValueError(f"the model's state_dict lacks its parameter {min(missing)}")
        self.initial_weights: Vector = self.weights().cpu().numpy()
        self.initial_buffers = self._buffers(self._first)

    @contextlib.contextmanager
    def loaded(self, weights: Vector, buffers: Buffers | None, training: bool) -> Iterator[None]:
        """Load a state into the model, and afterwards put the model back as it was built.

        So nothing passes from one user to the next, and a layer that the user's factory keeps,
        such as a pretrained backbone, stays untrained. With no `buffers`, the first ones are used.
        """
        state, parts = copy.copy(self._first), self._split(torch.tensor(weights))
        state.update({name: parts[place] for name, place in self._places.items()})
        state.update({name: torch.tensor(array) for name, array in (buffers or {}).items()})
        try:
            self.model.load_state_dict(state)
            self.model.train(training)
            yield
        finally:
            self._snapshot.restore()

    def weights(self) -> Tensor:
        """A copy of the weights that the model holds now."""
        return _joined(self._parameters())

    def take_gradient(self) -> Tensor:
        """The gradient that `backward` has left, in the order of the weights. It is cleared."""
        parameters = self._parameters()
        gradient = _joined([torch.zeros_like(p) if p.grad is None else p.grad for p in parameters])
        for parameter in parameters:
            parameter.grad = None
        return gradient

    def descend(self, gradient: Tensor, learning_rate: float) -> None:
        """Take one step of gradient descent in the model itself."""
        with torch.no_grad():
            for parameter, part in zip(self._parameters(), self._split(gradient), strict=True):
                parameter.sub_(part, alpha=learning_rate)

    def changed_buffers(self, loaded: Buffers | None) -> dict[str, NDArray[Any]]:
        """The model's buffers that now differ from those that were `loaded`."""
        before = {**self.initial_buffers, **(loaded or {})}
        now = self._buffers(self.model.state_dict())
        for name, array in now.items():
            if name not in before or array.shape != before[name].shape:
                raise ValueError(
                    f"its buffer {name} appeared or changed shape in training, so it cannot be "
                    "averaged: give it its final shape in __init__, or set persistent=False"
                )
        return {name: now[name] for name in now if not np.array_equal(now[name], before[name])}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """A copy of each tensor in the model's state dict."""
        state = self.model.state_dict().items()
        return {name: _array(value.to_dense()) for name, value in state if torch.is_tensor(value)}

    def _parameters(self) -> list[nn.Parameter]:
        named = dict(self.model.named_parameters(remove_duplicate=False))
        return [named[name] for name in self._trained]

    def _split(self, vector: Tensor) -> list[Tensor]:
        return [
            (torch.complex(part[::2], part[1::2]) if like.is_complex() else part).view(like.shape)
            for part, like in zip(vector.split(self._sizes), self._shapes, strict=True)
        ]

    def _buffers(self, state: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
        others = {name: value for name, value in state.items() if name not in self._places}
        return {name: _array(value) for name, value in others.items() if _is_dense(value)}


class Snapshot:
    """The attributes, parameters and buffers of a model's layers at one moment."""

    def __init__(self, model: nn.Module) -> None:
        layers = list(model.modules())
        held = [*model.parameters(), *model.buffers()]
        held += [value for layer in layers for value in vars(layer).values()]
        self._tensors = [(t, t.detach().clone(), t.requires_grad) for t in held if _is_dense(t)]
        tables: list[Any] = [vars(layer) for layer in layers]
        tables += [table.get(name) for table in tables for name in _TABLES_OF_A_MODULE]
        self._tables = [(table, dict(table)) for table in tables if isinstance(table, dict)]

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


def _is_dense(value: object) -> bool:
    is_made = isinstance(value, Tensor) and not nn.parameter.is_lazy(value)
    return is_made and getattr(value, "layout", None) == torch.strided


def _array(tensor: Tensor) -> NDArray[Any]:
    return tensor.numpy(force=True).copy()


def _joined(tensors: Sequence[Tensor]) -> Tensor:
    dense = (tensor.detach().to_dense().resolve_conj() for tensor in tensors)
    real = (torch.view_as_real(tensor) if tensor.is_complex() else tensor for tensor in dense)
    return torch.cat([tensor.reshape(-1) for tensor in real]).float()
