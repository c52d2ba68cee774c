"""A model's state as the server holds it: one vector of weights, and its buffers by name."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from client.fresh import Fresh
from client.fresh.snapshot import is_dense
from client.learner.devices import repeatable_cuda

Vector = NDArray[np.float32]
Buffers = Mapping[str, NDArray[Any]]
# Among the buffers, this stands for the frozen parameters. No tensor can have such a name.
FROZEN_KEY = "(frozen parameters)"


class ModelState:
    """Puts the server's state into a model, and reads the model's gradients and buffers.

    The weights are the trained parameters end to end, a complex entry as two real ones. The
    buffers are all its other registered tensors. Every node builds the frozen parameters itself,
    so they are among the buffers only once training has changed them.
    Tensors are looked up by name each time, because a model may replace them or their storage.

    Attributes
    ----------
    size
        The number of weights.
    owners : shape (weights,), or None
        If parameters share memory, the place in the weights that each entry is loaded from.
    built_buffers
        All the buffers and frozen parameters, as they were built.
    initial_buffers
        Those that the server holds and sends from the start. In place of the frozen parameters
        they have a checksum, which each node compares with its own.
    """

    def __init__(self, fresh: Fresh[nn.Module]) -> None:
        self.fresh, model = fresh, fresh.value
        trained = {name: p for name, p in model.named_parameters() if p.requires_grad}
        if not trained:
            raise ValueError("the model has nothing to train: no parameter requires a gradient")
        self._trained, self._shapes = list(trained), list(trained.values())
        self._sizes = [p.numel() * (1 + p.is_complex()) for p in self._shapes]
        # A parameter that several layers share has several names in the state dict.
        places = {id(parameter): place for place, parameter in enumerate(self._shapes)}
        named = model.named_parameters(remove_duplicate=False)
        self._places = {name: places[id(p)] for name, p in named if id(p) in places}
        state = model.state_dict()
        if missing := self._places.keys() - state.keys():
            raise ValueError(f"the model's state_dict lacks its parameter {min(missing)}")
        # Weights are always loaded in place of these, so they need no copy.
        state.update(dict.fromkeys(self._places))
        named = model.named_parameters(remove_duplicate=False)
        # The one copy from which a large frozen model is put back serves here too.
        frozen = {n: fresh.as_built(p) for n, p in named if is_dense(p) and is_dense(state.get(n))}
        state.update(dict.fromkeys(frozen))
        self._first = copy.deepcopy(state)
        self._first.update(frozen)
        self._frozen = frozen
        # These buffers have `persistent=False`, so `load_state_dict` does not reach them.
        self._unsaved = [name for name, _ in model.named_buffers() if name not in self._first]
        self.size = sum(self._sizes)
        others = {n: array.copy() for n, array in self._buffers({}).items() if n not in frozen}
        self.initial_buffers = others | ({FROZEN_KEY: _checksum(frozen)} if frozen else {})
        self.built_buffers = self.initial_buffers | {n: _array(t) for n, t in frozen.items()}
        self.owners = self._owners()

    @property
    def model(self) -> nn.Module:
        """The model. It may be another object after each time that a state was `loaded`."""
        return self.fresh.value

    @property
    def initial_weights(self) -> Vector:
        """The weights as the model was built. It holds them whenever no state is `loaded`."""
        return self.weights().cpu().numpy()

    @contextlib.contextmanager
    def loaded(self, weights: Vector, buffers: Buffers | None, training: bool) -> Iterator[None]:
        """Load a state into the model, and afterwards put the model back as it was built.

        So nothing passes from one user to the next, and a layer that the user's factory keeps,
        such as a pretrained backbone, stays untrained. With no `buffers`, the first ones are used.
        """
        try:
            self._load(weights, buffers or {})
            self.model.train(training)
            with repeatable_cuda() if self._shapes[0].is_cuda else contextlib.nullcontext():
                yield
        finally:
            self.fresh.reset()

    def weights(self) -> Tensor:
        """A copy of the weights that the model holds now."""
        return _joined(self._parameters())

    def change_since(self, before: Tensor) -> Tensor | None:
        """The weights that the model holds now, minus those `before`; None if they are the same."""
        pairs = zip(self._parameters(), self._split(before), strict=True)
        if all(torch.equal(now, then.to(now.dtype)) for now, then in pairs if is_dense(now)):
            return None
        change = self.weights().sub_(before)
        return change if change.any() else None

    def take_gradient(self, weight_decay: float = 0.0) -> Tensor:
        """The gradient that `backward` has left, in the order of the weights. It is cleared.

        As in PyTorch's optimisers, `weight_decay` times a parameter is added if it has a gradient.
        """
        parameters = self._parameters()
        gradient = _joined([torch.zeros_like(p) if p.grad is None else p.grad for p in parameters])
        for parameter, part in zip(parameters, gradient.split(self._sizes), strict=True):
            if weight_decay and parameter.grad is not None:
                part.add_(_joined([parameter]), alpha=as_alpha(weight_decay))
            parameter.grad = None
        if self.owners is None:
            return gradient
        return torch.zeros_like(gradient).index_add_(0, self.owners, gradient)

    def descend(self, gradient: Tensor, learning_rate: float) -> None:
        """Take one step of gradient descent in the model itself."""
        with torch.no_grad():
            for parameter, part in zip(self._parameters(), self._split(gradient), strict=True):
                parameter.sub_(part, alpha=as_alpha(learning_rate))

    def changed_buffers(self, loaded: Buffers | None) -> dict[str, NDArray[Any]]:
        """The model's buffers that now differ from those that were `loaded`."""
        before = {**self.built_buffers, **(loaded or {})}
        now = self._buffers(loaded or {})
        for name in [n for n in now if n not in before or now[n].shape != before[n].shape]:
            if name not in self._unsaved:
                raise ValueError(
                    f"its buffer {name} appeared or changed shape in training, so it cannot be "
                    "averaged: give it its final shape in __init__, or set persistent=False"
                )
            # It is a cache, which the model fills again when it needs it.
            del now[name]
        return {
            name: now[name].copy() for name in now if not np.array_equal(now[name], before[name])
        }

    def arrays(self) -> dict[str, NDArray[Any]]:
        """A copy of each tensor in the model's state dict."""
        state = self.model.state_dict().items()
        return {n: _array(value.to_dense()).copy() for n, value in state if torch.is_tensor(value)}

    def has_frozen_of(self, buffers: Buffers) -> bool:
        """Whether the model that these buffers are of had the same frozen parameters as this."""
        if (theirs := buffers.get(FROZEN_KEY)) is None:
            return True
        own = self.initial_buffers.get(FROZEN_KEY, np.zeros((0, 2)))
        # Two kinds of processor may draw the same random weights with other last bits.
        return own.shape == theirs.shape and not (abs(own - theirs) > 1e-4 * own[:, :1]).any()

    def _load(self, weights: Vector, buffers: Buffers) -> None:
        if not self.has_frozen_of(buffers):
            raise ValueError(
                "its frozen parameters are not the server's, and they are never sent. Load the "
                "same file on every node, and draw random ones in the function that builds it"
            )
        state, parts = copy.copy(self._first), self._split(torch.tensor(weights))
        state.update({name: parts[place] for name, place in self._places.items()})
        state.update({n: torch.tensor(array) for n, array in buffers.items() if n != FROZEN_KEY})
        # `set_extra_state` may keep the very object that it is given, and change it later.
        state.update({n: copy.deepcopy(v) for n, v in state.items() if n.endswith("_extra_state")})
        for name in filter(state.__contains__, self._unsaved):
            buffer = self.model.get_buffer(name)
            buffer.data = state.pop(name).to(buffer)
        self.model.load_state_dict(state)

    def _parameters(self) -> list[nn.Parameter]:
        named = dict(self.model.named_parameters(remove_duplicate=False))
        return [named[name] for name in self._trained]

    def _split(self, vector: Tensor) -> list[Tensor]:
        return [
            (torch.complex(part[::2], part[1::2]) if like.is_complex() else part).view(like.shape)
            for part, like in zip(vector.split(self._sizes), self._shapes, strict=True)
        ]

    def _buffers(self, loaded: Buffers) -> dict[str, NDArray[Any]]:
        """The buffers, with the frozen parameters that were `loaded` or are no longer as built."""
        state = self.model.state_dict() | {n: self.model.get_buffer(n) for n in self._unsaved}
        for name, built in self._frozen.items():
            if name not in loaded and torch.equal(state[name].to(built.dtype), built):
                del state[name]
        others = {name: value for name, value in state.items() if name not in self._places}
        return {name: _array(value) for name, value in others.items() if is_dense(value)}

    def _owners(self) -> Tensor | None:
        """Find parameters that are tied through `.data`, by loading each entry's own number."""
        tensors = [t for t in (*self.model.parameters(), *self.model.buffers()) if is_dense(t)]
        uses = Counter(tensor.untyped_storage().data_ptr() for tensor in tensors)
        if all(uses[p.untyped_storage().data_ptr()] == 1 for p in self._shapes if p.numel()):
            return None
        count = self.size
        # The numbers go in as the bits of floats, since a float cannot count past 2^24.
        with self.loaded(np.arange(count, dtype=np.int32).view(np.float32), None, False):
            owners = self.weights().view(torch.int32).long()
        if owners.min() < 0 or owners.max() >= count or not owners[owners].equal(owners):
            raise ValueError(
                "the model has a buffer or a frozen parameter that shares its memory with a "
                "trained parameter, and would overwrite it. Give it a .clone() of its own"
            )
        return None if owners.equal(torch.arange(count, device=owners.device)) else owners


def as_alpha(factor: float) -> float:
    """The factor for torch's `alpha=`, which raises an error for one too large for a float32."""
    return factor if factor <= torch.finfo(torch.float32).max else torch.inf


def _array(tensor: Tensor) -> NDArray[Any]:
    """The tensor's values, in its own memory where that is possible. NumPy has no bfloat16."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _checksum(tensors: Mapping[str, Tensor]) -> NDArray[np.float64]:
    """The norm of each tensor, and its projection on a fixed vector; shape (tensors, 2)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 2**16)
    sums = np.zeros((len(tensors), 2))
    for row, tensor in zip(sums, tensors.values(), strict=True):
        for piece in tensor.flatten().split(len(signs) // 2):
            values = _joined([piece]).double().numpy(force=True)
            row += values @ values, values @ signs[: len(values)]
    return np.column_stack([np.sqrt(sums[:, 0]), sums[:, 1]])


def _joined(tensors: Sequence[Tensor]) -> Tensor:
    dense = (tensor.detach().to_dense().resolve_conj() for tensor in tensors)
    real = (torch.view_as_real(tensor) if tensor.is_complex() else tensor for tensor in dense)
    return torch.cat([tensor.reshape(-1) for tensor in real]).float()
