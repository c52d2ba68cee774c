"""A user's `loss(outputs, targets)`, and the shape and type in which it takes its targets."""

import copy
import itertools
import math
import pkgutil
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from client.factories import describe_error
from client.fresh import Fresh
from client.losses.outputs import logits_of
from client.models import Shape
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings

# A function of a batch's outputs and labels.
OfBatch = Callable[[Any, Tensor], Tensor]
# Gives outputs that have a gradient, and labels, for some samples that are repeated so many times.
Trial = Callable[[int], tuple[Any, Tensor]]


def load_loss(name: str, seed: int, device: torch.device) -> Fresh[OfBatch]:
    """The loss called `module:name`. Raises ValueError if it cannot be loaded."""
    build = partial(_built, name, seed, device)
    return Fresh(build(), build)


def fitted(own: Fresh[OfBatch], settings: ClientSettings, trial: Trial) -> OfBatch:
    """The mean of a user's loss, with the targets as it needs them. Raises ValueError.

    Outputs of shape (n, 1) and targets of shape (n,) broadcast to (n, n) with no error, and so
    do the reverse. The targets get the shape in which each meets its own output alone. Beside
    outputs of several parts, they have the shape that the data gave them.
    """
    outputs, labels = trial(1)
    shapes: list[Shape | None] = [None]
    if not isinstance(outputs, Tensor):
        shapes = [(1,) if settings.column_labels else None]
    elif outputs[0].numel() == labels[0].numel() and not settings.position_classes:
        shapes += [tuple(outputs.shape[1:]), *[(), (1,)] * (outputs[0].numel() == 1)]
    faults: list[str] = []
    for as_floats, of_logits in _forms(settings, outputs):
        means = [_averaged(own, shape, as_floats, of_logits) for shape in dict.fromkeys(shapes)]
        orders = [_ignores_order(own, mean, trial, faults) for mean in means]
        # Under a shape that broadcasts, every output meets every target, in whatever order.
        for ignores in (False, True):
            if ignores in orders:
                return means[orders.index(ignores)]
    given = (
        f"of shape {tuple(outputs.shape)}" if isinstance(outputs, Tensor) else "of several parts"
    )
    hint = ". Integer labels are classes; for regression, return floats" * bool(settings.classes)
    raise ValueError(
        f"loss {settings.training.loss} fails on outputs {given} and targets of shape "
        f"{tuple(labels.shape)}: {faults[0]}{hint}"
    )


def made_up(settings: ClientSettings, output_shape: Shape, device: torch.device) -> Trial:
    """Outputs between 0 and 1, and targets of 0 or 1, which nearly any loss accepts."""
    pattern = torch.tensor([0, 0, 1, 0, 1, 1, 1])
    generator = torch.Generator().manual_seed(0)
    outputs = 0.1 + 0.8 * torch.rand(len(pattern), *output_shape, generator=generator)
    targets = pattern.repeat_interleave(math.prod(settings.target_shape))
    targets = targets.reshape(len(pattern), *settings.target_shape)
    if settings.classes:
        targets %= len(settings.classes)
    elif not settings.integer_labels:
        targets = targets.float()

    def trial(repeats: int) -> tuple[Tensor, Tensor]:
        scores, labels = (torch.cat([each] * repeats).to(device) for each in (outputs, targets))
        return scores.requires_grad_().clone(), labels

    return trial


def on_device(module: torch.nn.Module, device: torch.device) -> torch.nn.Module:
    """The module, or a copy on `device` if it has tensors elsewhere, so that the user's stays."""
    held = (*module.parameters(), *module.buffers())
    is_there = all(tensor.device.type == device.type for tensor in held)
    return module if is_there else copy.deepcopy(module).to(device)


def _built(name: str, seed: int, device: torch.device) -> OfBatch:
    try:
        found = pkgutil.resolve_name(name)
        with seeded_globals(client_stream(seed, "loss"), device.type == "cuda"):
            function: OfBatch = found() if isinstance(found, type) else found
    except Exception as error:
        raise ValueError(f"cannot load loss {name!r}: {describe_error(error)}") from error
    return on_device(function, device) if isinstance(function, torch.nn.Module) else function


def _forms(settings: ClientSettings, outputs: Any) -> list[tuple[bool, bool]]:
    """Whether to give the targets as floats, and the logits alone, with the likeliest first."""
    is_for_each_token = settings.integer_inputs and settings.input_shape == settings.target_shape
    are_classes = bool(settings.classes or settings.position_classes)
    are_classes |= is_for_each_token and settings.integer_labels
    floats = [not are_classes]
    # `BCEWithLogitsLoss` takes two classes as floats, and cross-entropy takes masks as integers.
    if len(settings.classes) == 2 or settings.integer_labels:
        floats.append(are_classes)
    has_logits = not isinstance(outputs, Tensor) and logits_of(outputs) is not None
    return [(each, alone) for alone, each in itertools.product({False, has_logits}, floats)]


def _ignores_order(
    own: Fresh[OfBatch], mean: OfBatch, trial: Trial, faults: list[str]
) -> bool | None:
    """Whether the loss is the same with its targets reversed; None if it fails, with a fault."""

    def tried(repeats: int, reverse: bool = False) -> Tensor:
        outputs, targets = trial(repeats)
        try:
            value = mean(outputs, targets.flip(0) if reverse else targets)
            # Some of PyTorch's losses object to the type of their targets only here.
            if value.requires_grad and (logits := logits_of(outputs)) is not None:
                torch.autograd.grad(value, logits, allow_unused=True)
            return value
        finally:
            own.reset()

    try:
        with warnings.catch_warnings(action="ignore"):
            once, swapped, twice = tried(1), tried(1, reverse=True), tried(2)
    except Exception as error:
        faults.append(describe_error(error))
        return None
    if not once.requires_grad:
        faults.append("it has no gradient. Compute it from the outputs, in torch")
    elif once.isfinite() and not torch.isclose(twice, once, rtol=0.25):
        faults.append("it grows with the batch. Return the mean, or one value per sample")
    else:
        return bool(torch.isclose(once, swapped))
    return None


def _averaged(
    own: Fresh[OfBatch], shape: Shape | None, as_floats: bool, of_logits: bool
) -> OfBatch:
    def mean(outputs: Any, targets: Tensor) -> Tensor:
        targets = targets if shape is None else targets.reshape(len(targets), *shape)
        outputs = logits_of(outputs) if of_logits else outputs
        values = own.value(outputs, targets.float() if as_floats else targets)
        if not isinstance(values, Tensor):
            raise TypeError(f"it returns a {type(values).__name__}, not a tensor")
        return values.mean()

    return mean
