"""The loss: cross-entropy, squared error, or a user's `loss(outputs, targets)`."""

import copy
import math
import pkgutil
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from client.factories import describe_error
from client.fresh import Fresh
from client.models import Shape
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings

# A function of a batch's outputs and labels.
OfBatch = Callable[[Tensor, Tensor], Tensor]


class Loss(NamedTuple):
    """A run's loss.

    Attributes
    ----------
    mean
        The loss of a batch, as one number.
    scores_classes
        Whether the outputs are one score for each class, so that there is an accuracy.
    by_sample
        For a built-in loss, each sample's own loss. A user's loss may not be a mean of such terms.
    own
        A user's loss, which `mean` calls. It is to be reset after each user.
    """

    mean: OfBatch
    scores_classes: bool
    by_sample: OfBatch | None = None
    own: Fresh[OfBatch] | None = None

    def score(self, outputs: Tensor, labels: Tensor) -> tuple[float, float | None]:
        """The loss, and the accuracy from 0 to 1 where the outputs score classes."""
        accuracy = None
        if self.scores_classes and not outputs.is_complex():
            accuracy = int((outputs.argmax(dim=1) == labels).sum()) / len(labels)
        if self.by_sample is None:
            return self.mean(outputs, labels).item(), accuracy
        return self.by_sample(outputs, labels).mean(dtype=torch.float64).item(), accuracy


def make_loss(settings: ClientSettings, output_shape: Shape, device: torch.device) -> Loss:
    """The loss of a model that gives `output_shape` per sample. Raises ValueError if unfit."""
    name = settings.training.loss or ("cross_entropy" if settings.classes else "mse")
    scores_classes = bool(settings.classes) and output_shape == (settings.outputs,)
    if ":" in name:
        build = partial(_built, name, settings.seed, device)
        own = Fresh(build(), build)
        with seeded_globals(client_stream(settings.seed, "loss"), device.type == "cuda"):
            return Loss(_fitted(own, name, settings, output_shape, device), scores_classes, own=own)
    as_targets = [n for n in output_shape if n > 1] == [n for n in settings.target_shape if n > 1]
    if output_shape != (settings.outputs,) and (settings.classes or not as_targets):
        raise ValueError(
            f"model {settings.model.name} gives {'scores' if settings.classes else 'outputs'} "
            f"of shape {(2, *output_shape)}, not {(2, settings.outputs)}"
        )
    terms = _one_hot_squared_errors if settings.classes else _squared_errors
    terms = _cross_entropies if name == "cross_entropy" else terms
    return Loss(lambda outputs, labels: terms(outputs, labels).mean(), scores_classes, terms)


def _cross_entropies(scores: Tensor, labels: Tensor) -> Tensor:
    # With the classes on the first axis, a large batch is several times faster.
    return -scores.T.contiguous().log_softmax(dim=0).gather(0, labels[None])[0]


def _squared_errors(outputs: Tensor, targets: Tensor) -> Tensor:
    errors = outputs.reshape(len(outputs), -1) - targets.reshape(len(outputs), -1)
    return errors.square().mean(dim=1)


def _one_hot_squared_errors(scores: Tensor, labels: Tensor) -> Tensor:
    return _squared_errors(scores, functional.one_hot(labels, scores.shape[1]))


def _built(name: str, seed: int, device: torch.device) -> OfBatch:
    try:
        found = pkgutil.resolve_name(name)
        with seeded_globals(client_stream(seed, "loss"), device.type == "cuda"):
            function: OfBatch = found() if isinstance(found, type) else found
    except Exception as error:
        raise ValueError(f"cannot load loss {name!r}: {describe_error(error)}") from error
    return on_device(function, device) if isinstance(function, torch.nn.Module) else function


def _fitted(
    own: Fresh[OfBatch],
    name: str,
    settings: ClientSettings,
    output_shape: Shape,
    device: torch.device,
) -> OfBatch:
    """A user's loss, tried on a few made-up samples.

    Outputs of shape (n, 1) and targets of shape (n,) broadcast to (n, n) with no error, and so
    do the reverse. The targets get the shape in which each meets its own output alone.
    """

    def tried(mean: OfBatch, outputs: Tensor, targets: Tensor) -> Tensor:
        try:
            return mean(outputs.clone(), targets.clone())
        finally:
            own.reset()

    shapes = [settings.target_shape]
    if math.prod(output_shape) == math.prod(settings.target_shape):
        shapes += [output_shape, *[(), (1,)] * (math.prod(output_shape) == 1)]
    outputs, targets = (part.to(device) for part in _made_up(settings, output_shape))
    working, faults = [], []
    for shape in dict.fromkeys(shapes):
        mean = _averaged(own, shape)
        try:
            with warnings.catch_warnings(action="ignore"):
                once, swapped = (tried(mean, outputs, t) for t in (targets, targets.flip(0)))
                twice = tried(mean, torch.cat([outputs] * 2), torch.cat([targets] * 2))
        except Exception as error:
            faults.append(describe_error(error))
            continue
        if not once.requires_grad:
            raise ValueError(f"loss {name} has no gradient: compute it from the outputs, in torch")
        if once.isfinite() and not torch.isclose(twice, once, rtol=0.25):
            faults.append("it grows with the batch. Return the mean, or one value per sample")
            continue
        working.append((bool(torch.isclose(once, swapped)), mean))
    if not working:
        hint = ". Integer labels are classes; for regression, return floats"
        raise ValueError(
            f"loss {name} fails on outputs of shape {tuple(outputs.shape)} and targets of shape "
            f"{tuple(targets.shape)}: {faults[0]}{hint * bool(settings.classes)}"
        )
    # Under a shape that broadcasts, every output meets every target, so their order has no effect.
    return min(working, key=lambda each: each[0])[1]


def on_device(module: torch.nn.Module, device: torch.device) -> torch.nn.Module:
    """The module, or a copy on `device` if it has tensors elsewhere, so that the user's stays."""
    held = (*module.parameters(), *module.buffers())
    is_there = all(tensor.device.type == device.type for tensor in held)
    return module if is_there else copy.deepcopy(module).to(device)


def _averaged(own: Fresh[OfBatch], target_shape: Shape) -> OfBatch:
    def mean(outputs: Tensor, targets: Tensor) -> Tensor:
        values = own.value(outputs, targets.reshape(len(targets), *target_shape))
        if not isinstance(values, Tensor):
            raise TypeError(f"it returns a {type(values).__name__}, not a tensor")
        return values.mean()

    return mean


def _made_up(settings: ClientSettings, output_shape: Shape) -> tuple[Tensor, Tensor]:
    """Outputs between 0 and 1, and targets of 0 or 1, which nearly any loss accepts."""
    pattern = torch.tensor([0, 0, 1, 0, 1, 1, 1])
    generator = torch.Generator().manual_seed(0)
    outputs = 0.1 + 0.8 * torch.rand(len(pattern), *output_shape, generator=generator)
    if settings.classes:
        return outputs.requires_grad_(), pattern % len(settings.classes)
    targets = pattern.float().repeat_interleave(settings.outputs)
    return outputs.requires_grad_(), targets.reshape(len(pattern), *settings.target_shape)
