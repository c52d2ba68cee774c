"""The loss: cross-entropy, squared error, or a user's `loss(outputs, targets)`."""

import math
import pkgutil
import warnings
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from client.models import Shape
from client.settings import ClientSettings

Total = Callable[[Tensor, Tensor], Tensor]


class Totals(NamedTuple):
    """Sums over some samples: of their losses, and of those whose class scored highest."""

    loss: float
    correct: int


class Loss(NamedTuple):
    """
    Attributes
    ----------
    total
        The loss of a batch's outputs and labels, summed over its samples.
    scores_classes
        Whether the outputs are one score for each class, so that there is an accuracy.
    by_sample
        The terms of `total`, where it is known to be their sum.
    """

    total: Total
    scores_classes: bool
    by_sample: Total | None = None

    def totals(self, loss: Tensor, outputs: Tensor, labels: Tensor) -> Totals:
        correct = (outputs.max(dim=-1).indices == labels).sum() if self.scores_classes else 0
        return Totals(loss.item(), int(correct))


def make_loss(settings: ClientSettings, output_shape: Shape, device: torch.device) -> Loss:
    """The loss of a model that gives `output_shape` per sample. Raises ValueError if unfit."""
    name = settings.training.loss or ("cross_entropy" if settings.classes else "mse")
    scores_classes = bool(settings.classes) and output_shape == (settings.outputs,)
    if ":" in name:
        return Loss(_own(name, settings, output_shape, device), scores_classes)
    as_targets = [n for n in output_shape if n > 1] == [n for n in settings.target_shape if n > 1]
    if output_shape != (settings.outputs,) and (settings.classes or not as_targets):
        raise ValueError(
            f"model {settings.model.name} gives {'scores' if settings.classes else 'outputs'} "
            f"of shape {(2, *output_shape)}, not {(2, settings.outputs)}"
        )
    if name == "cross_entropy":
        return Loss(_cross_entropy, scores_classes, _cross_entropies)
    return Loss(_one_hot_squared_error if settings.classes else _squared_error, scores_classes)


def _cross_entropy(scores: Tensor, labels: Tensor) -> Tensor:
    if scores.dtype != torch.float64:
        return functional.cross_entropy(scores, labels, reduction="sum")
    # Only the total needs the precision.
    return _cross_entropies(scores, labels).sum(dtype=torch.float64)


def _cross_entropies(scores: Tensor, labels: Tensor) -> Tensor:
    # In a large batch, summing along the samples is several times faster.
    by_class = scores.float().T.contiguous()
    return -by_class.log_softmax(dim=0).gather(0, labels[None])[0]


def _squared_error(outputs: Tensor, targets: Tensor) -> Tensor:
    return (outputs - targets.reshape(outputs.shape)).square().sum() / math.prod(outputs.shape[1:])


def _one_hot_squared_error(scores: Tensor, labels: Tensor) -> Tensor:
    classes = torch.arange(scores.shape[1], device=scores.device)
    return _squared_error(scores, (labels[:, None] == classes).to(scores.dtype))


def _own(name: str, settings: ClientSettings, output_shape: Shape, device: torch.device) -> Total:
    """A user's loss, tried on a few made-up samples.

    Outputs of shape (n, 1) and targets of shape (n,) broadcast to (n, n) with no error, and so
    do the reverse. The targets get the shape in which each meets its own output alone.
    """
    try:
        found = pkgutil.resolve_name(name)
        function = found() if isinstance(found, type) else found
    except Exception as error:
        raise ValueError(f"cannot load loss {name!r}: {type(error).__name__}: {error}") from error
    shapes = [settings.target_shape]
    if math.prod(output_shape) == math.prod(settings.target_shape):
        shapes += [output_shape, *[(), (1,)] * (math.prod(output_shape) == 1)]
    outputs, targets = (part.to(device) for part in _made_up(settings, output_shape))
    working, faults = [], []
    for shape in dict.fromkeys(shapes):
        total = _summed(function, shape)
        try:
            with warnings.catch_warnings(action="ignore"):
                once, swapped = total(outputs, targets), total(outputs, targets.flip(0))
                twice = total(torch.cat([outputs] * 2), torch.cat([targets] * 2))
        except Exception as error:
            faults.append(f"{type(error).__name__}: {error}")
            continue
        if not once.requires_grad:
            raise ValueError(f"loss {name} has no gradient: compute it from the outputs, in torch")
        if once.isfinite() and not torch.isclose(twice, 2 * once, rtol=0.25):
            faults.append("it grows with the batch. Return the mean, or one value per sample")
            continue
        working.append((bool(torch.isclose(once, swapped)), total))
    if not working:
        hint = ". Integer labels are classes; for regression, return floats"
        raise ValueError(
            f"loss {name} fails on outputs of shape {tuple(outputs.shape)} and targets of shape "
            f"{tuple(targets.shape)}: {faults[0]}{hint * bool(settings.classes)}"
        )
    return min(working, key=lambda each: each[0])[1]


def _summed(function: Callable[[Tensor, Tensor], Tensor], target_shape: Shape) -> Total:
    def total(outputs: Tensor, targets: Tensor) -> Tensor:
        # Weights inside a user's loss are single precision, as their model is.
        values = function(outputs.float(), targets.reshape(len(targets), *target_shape))
        if not isinstance(values, Tensor):
            raise TypeError(f"it returns a {type(values).__name__}, not a tensor")
        return values.to(outputs.dtype).mean() * len(targets)

    return total


def _made_up(settings: ClientSettings, output_shape: Shape) -> tuple[Tensor, Tensor]:
    """Outputs between 0 and 1, and targets of 0 or 1, which nearly any loss accepts."""
    pattern = torch.tensor([0, 0, 1, 0, 1, 1, 1])
    generator = torch.Generator().manual_seed(0)
    outputs = 0.1 + 0.8 * torch.rand(len(pattern), *output_shape, generator=generator)
    if settings.classes:
        return outputs.requires_grad_(), pattern % len(settings.classes)
    targets = pattern.float().repeat_interleave(settings.outputs)
    return outputs.requires_grad_(), targets.reshape(len(pattern), *settings.target_shape)
