"""Whether a model can be batched over users, found by running it on a few samples."""

import contextlib
import importlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from client.batched.products import FastProducts
from client.packing import LastingInputs

# The most that a shallow model keeps for its backward pass, beside the inputs and relative to them.
SHALLOW = 1 / 8

# Takes the gradients of two users under `vmap`, from their stacked inputs.
PairPass = Callable[[Tensor, FastProducts], object]


@dataclass(frozen=True)
class Traits:
    """Of a model that can be batched.

    Attributes
    ----------
    bytes_per_sample
        What a backward pass keeps, and at least the inputs.
    is_shallow
        Whether nearly all its work is a thin linear layer on its inputs.
    ends_at_first_product
        Whether its outputs are those of its first linear layer.
    """

    bytes_per_sample: int
    is_shallow: bool
    ends_at_first_product: bool


class _ModeSpy:
    """Stands in for a module's `training`, to fail if anything asks for it."""

    def __bool__(self) -> bool:
        raise RuntimeError("the model depends on its mode")

    def __eq__(self, other: object) -> bool:
        return bool(self)


def try_out(model: nn.Module, inputs: Tensor, pair_pass: PairPass) -> Traits | None:
    """None if `vmap` refuses it, or it draws random numbers, changes a buffer or has two modes."""
    if torch.__version__ < "2.8":
        # It would be imported inside `vmap`, where that fails and leaves torch.optim broken.
        importlib.import_module("torch._dynamo")
    try:
        with _left_as_it_is(model):
            return _traits(model, inputs, pair_pass)
    except Exception:
        return None


def _traits(model: nn.Module, inputs: Tensor, pair_pass: PairPass) -> Traits:
    weights, kept = {p.data_ptr() for p in model.parameters() if p.requires_grad}, {0: 0}

    def note(saved: Tensor) -> Tensor:
        kept[saved.data_ptr()] = 0 if saved.data_ptr() in weights else saved.nbytes
        return saved

    with torch.autograd.graph.saved_tensors_hooks(note, lambda saved: saved):
        in_training = model.train(True)(inputs)
    in_evaluation = model.train(False)(inputs)
    spied: Any
    for spied in model.modules():
        spied.training = _ModeSpy()
    lasting = LastingInputs(pair := torch.stack([inputs] * 2), may_pack=False)
    products = FastProducts(mapped=True, lasting=lasting)
    with warnings.catch_warnings():
        # `vmap` would go through the users one by one, and say so.
        warnings.filterwarnings("error", "There is a performance drop")
        pair_pass(pair, products)
    if not torch.allclose(in_training, in_evaluation, rtol=0, atol=0, equal_nan=True):
        raise RuntimeError("the model depends on its mode")
    kept_bytes = sum(kept.values())
    keeps_little = kept_bytes <= (1 + SHALLOW) * inputs.nbytes
    return Traits(
        bytes_per_sample=max(kept_bytes, inputs.nbytes) // len(inputs),
        is_shallow=lasting.multiplied and keeps_little and inputs.is_cpu,
        ends_at_first_product=products.has_multiplied and not products.has_gone_on,
    )


@contextlib.contextmanager
def _left_as_it_is(model: nn.Module) -> Iterator[None]:
    """Puts its modes and buffers back. Raises RuntimeError if a buffer had changed."""
    modes: dict[Any, bool] = {module: module.training for module in model.modules()}
    buffers = [
        (module, name, buffer, buffer._version, buffer.clone())
        for module in modes
        for name, buffer in module.named_buffers(recurse=False)
    ]
    changed = False
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode
        for module, name, buffer, version, values in buffers:
            if getattr(module, name) is not buffer or buffer._version != version:
                setattr(module, name, buffer.copy_(values))
                changed = True
    if changed:
        raise RuntimeError("the model changes its buffers")
