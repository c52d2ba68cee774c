"""What a model's outputs say about classes, whatever else they hold."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map

from client.datasets.dataset import IGNORED
from client.settings import ClientSettings

# The labels that mark a token or a pixel as having no class.
_LEFT_OUT = (IGNORED, -1, 255)


def named_part(outputs: Any, name: str) -> Tensor | None:
    """The tensor of that name in a dict or an object, such as a `ModelOutput` of transformers."""
    found = outputs.get(name) if isinstance(outputs, Mapping) else getattr(outputs, name, None)
    return found if isinstance(found, Tensor) else None


def logits_of(outputs: Any) -> Tensor | None:
    """The outputs if they are one tensor, or else their part that is called `logits`."""
    return outputs if isinstance(outputs, Tensor) else named_part(outputs, "logits")


class Scores(NamedTuple):
    """Where the outputs have a score for each class.

    Attributes
    ----------
    leaf
        The place of the scores among the outputs' tensors, unless they are the `logits_of` them.
    class_axis
        1 as in PyTorch's losses, or -1 as in transformers.
    is_shifted
        Whether the scores at one token are for the label of the next, as in a language model.
    threshold
        Where there is one score for two classes, the value above which it means the second.
    """

    leaf: int | None = None
    class_axis: int = 1
    is_shifted: bool = False
    threshold: float | None = None

    def tensor(self, outputs: Any) -> Tensor:
        """The scores as the model gives them."""
        found = logits_of(outputs) if self.leaf is None else tree_leaves(outputs)[self.leaf]
        assert found is not None
        return found

    def paired(self, outputs: Any, labels: Tensor) -> tuple[Tensor, Tensor]:
        """The scores, of shape (labels, classes), and the labels that they are for."""
        scores = self.tensor(outputs).movedim(self.class_axis, -1)
        if self.is_shifted:
            scores, labels = scores[:, :-1], labels[:, 1:]
        return scores.reshape(-1, scores.shape[-1]), labels.flatten()

    def hits(self, outputs: Any, labels: Tensor) -> tuple[int, int] | None:
        """How many labels are predicted rightly, and how many count; None if some are no class."""
        scores = self.tensor(outputs)
        if self.threshold is not None:
            guesses, classes = scores.flatten() > self.threshold, 2
        else:
            guesses, classes = scores.argmax(dim=self.class_axis), scores.shape[self.class_axis]
        if self.is_shifted:
            guesses, labels = guesses[:, :-1], labels[:, 1:]
        counts = (labels >= 0) & (labels < classes) & (labels % 1 == 0)
        left_out = _LEFT_OUT if labels.ndim > 1 else _LEFT_OUT[:1]
        if not set(labels[~counts].unique().tolist()) <= set(left_out):
            return None
        return int((guesses == labels)[counts].sum()), int(counts.sum())


def find_scores(outputs: Any, labels: Tensor, settings: ClientSettings) -> Scores | None:
    """The first of the outputs' tensors that has a score for each class of each label, if any."""
    if not settings.classes and not settings.integer_labels:
        return None
    logits = logits_of(outputs)
    is_named = logits is not None and logits is not outputs
    for leaf, scores in [(None, logits)] if logits is not None else enumerate(tree_leaves(outputs)):
        if not isinstance(scores, Tensor) or not scores.is_floating_point():
            continue
        if scores.ndim != labels.ndim + 1:
            continue
        axes = [axis for axis in (-1, 1) if scores.select(axis, 0).shape == labels.shape]
        # As many classes as tokens leave a doubt, but not in the logits of transformers.
        if not axes or (len(axes) > 1 and labels.ndim > 1 and not is_named):
            continue
        count, known = scores.shape[axes[0]], len(settings.classes) or settings.position_classes
        if count == known or (count > max(known, 1) and (is_named or labels.ndim > 1)):
            return Scores(leaf, axes[0])
    return None


def with_shift(scores: Scores, outputs: Any, loss: Tensor) -> Scores:
    """The scores, marked as shifted if the loss takes no account of those at the last token."""
    tensor = scores.tensor(outputs)
    if tensor.ndim != 3 or not tensor.requires_grad:
        return scores
    (gradient,) = torch.autograd.grad(loss, tensor, allow_unused=True, retain_graph=True)
    if gradient is None:
        return scores
    is_used = (gradient.movedim(scores.class_axis, -1).abs() > 0).any(dim=2).any(dim=0)
    return scores._replace(is_shifted=bool(is_used[0] and not is_used[-1]))


def threshold_of(loss: Callable[[float], float]) -> float:
    """0 for a logit and ½ for a probability. `loss` is that of one output for the label 0."""
    try:
        return 0.0 if loss(-1.0) < loss(0.0) else 0.5
    # A loss for probabilities may refuse -1.
    except Exception:
        return 0.5


def joined(passes: Sequence[Any], sizes: Sequence[int]) -> Any:
    """The outputs of several passes of so many samples, as those of one pass.

    A single value becomes its mean, and a part that is no tensor becomes None.
    """

    def join(*parts: Any) -> Any:
        if not isinstance(parts[0], Tensor):
            return None
        if not parts[0].ndim:
            return sum(part * (size / sum(sizes)) for part, size in zip(parts, sizes, strict=True))
        # A recurrent layer's state has the samples on its second axis.
        axes = (a for a in range(parts[0].ndim) if [part.shape[a] for part in parts] == [*sizes])
        return parts[0] if (axis := next(axes, None)) is None else torch.cat(parts, axis)

    return passes[0] if len(passes) == 1 else tree_map(join, *passes)
