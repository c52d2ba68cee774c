"""The loss: cross-entropy, squared error, a user's `loss(outputs, targets)`, or the model's own."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from client.datasets.dataset import IGNORED
from client.fresh import Fresh
from client.losses.outputs import (
    Scores,
    find_scores,
    logits_of,
    named_part,
    threshold_of,
    with_shift,
)
from client.losses.own import OfBatch, Trial, fitted, load_loss, made_up
from client.seeding import client_stream, seeded_globals
from client.settings import ClientSettings


class Loss(NamedTuple):
    """A run's loss.

    Attributes
    ----------
    mean
        The loss of a batch, as one number.
    scores
        Where the outputs score classes, if they do, so that there is an accuracy.
    by_sample
        For a built-in loss, each sample's own loss. Another may not be a mean of such terms.
    own
        A user's loss, which `mean` calls. It is to be reset after each user.
    counts_tokens
        Whether it is a mean over the tokens that have a label, and not over the samples.
    """

    mean: OfBatch
    scores: Scores | None
    by_sample: OfBatch | None = None
    own: Fresh[OfBatch] | None = None
    counts_tokens: bool = False

    def terms(self, labels: Tensor) -> int:
        """The number of terms that the loss of a batch is the mean of."""
        if not self.counts_tokens:
            return len(labels)
        is_shifted = self.scores and self.scores.is_shifted
        return int(((labels[:, 1:] if is_shifted else labels) != IGNORED).sum())

    def score(self, passes: Iterable[tuple[Any, Tensor]]) -> tuple[float, float | None]:
        """The loss over several passes' outputs and labels, and the accuracy from 0 to 1."""
        total, terms, hits, labelled, scores = 0.0, 0, 0, 0, self.scores
        for outputs, labels in passes:
            if counted := scores and scores.hits(outputs, labels):
                hits, labelled = hits + counted[0], labelled + counted[1]
            else:
                scores = None
            if count := self.terms(labels):
                each = (self.by_sample or self.mean)(outputs, labels)
                total, terms = total + count * each.mean(dtype=torch.float64).item(), terms + count
        return total / max(terms, 1), hits / labelled if scores and labelled else None


def make_loss(
    settings: ClientSettings, shown: tuple[Any, Tensor], trial: Trial, model_has_labels: bool
) -> Loss:
    """The loss for the outputs and labels that `trial` has `shown`. Raises ValueError if unfit."""
    outputs, labels = shown
    device = labels.device
    name, scores = settings.training.loss, find_scores(outputs, labels, settings)
    if name is not None and ":" in name:
        with seeded_globals(client_stream(settings.seed, "loss"), device.type == "cuda"):
            if isinstance(outputs, Tensor) and (scores is None or labels.ndim == 1):
                trial = made_up(settings, tuple(outputs.shape[1:]), device)
            loss = _of_user(load_loss(name, settings.seed, device), settings, trial, scores)
    elif name is None and has_own_loss(outputs) and (model_has_labels or settings.predicts_tokens):
        loss = Loss(lambda outputs, labels: _own_loss(outputs), scores)
    else:
        loss = _built_in(settings, outputs, scores)
    if loss.scores and labels.ndim == 2:
        try:
            loss = loss._replace(
                scores=with_shift(loss.scores, outputs, loss.mean(outputs, labels))
            )
        finally:
            if loss.own:
                loss.own.reset()
    if settings.predicts_tokens and loss.scores and not loss.scores.is_shifted:
        raise ValueError(
            "the data has no labels but its own tokens, and the loss does not compare the outputs "
            "at each token with the next. Name the column of labels as data.target, or add one"
        )
    is_unlabelled = settings.predicts_tokens and not loss.scores
    return loss._replace(counts_tokens=bool(settings.position_classes) and not is_unlabelled)


def has_own_loss(outputs: Any) -> bool:
    """Whether the outputs have a part called `loss`."""
    return named_part(outputs, "loss") is not None


def _own_loss(outputs: Any) -> Tensor:
    loss = named_part(outputs, "loss")
    assert loss is not None
    return loss.mean()


def _of_user(
    own: Fresh[OfBatch], settings: ClientSettings, trial: Trial, scores: Scores | None
) -> Loss:
    outputs, labels = trial(1)
    mean = fitted(own, settings, trial)

    def of_label_zero(value: float) -> float:
        outputs, labels = trial(1)
        try:
            with torch.no_grad():
                Scores().tensor(outputs).fill_(value)
                return mean(outputs, torch.zeros_like(labels)).item()
        finally:
            own.reset()

    logits = logits_of(outputs)
    is_one_score = logits is not None and logits.is_floating_point() and logits[0].numel() == 1
    if is_one_score and labels.ndim == 1 and len(settings.classes) in (0, 2):
        scores = Scores(threshold=threshold_of(of_label_zero))
    return Loss(mean, scores, own=own)


def _built_in(settings: ClientSettings, outputs: Any, scores: Scores | None) -> Loss:
    model, logits = f"model {settings.model.name}", logits_of(outputs)
    if logits is None:
        raise ValueError(
            f"{model} returns a {type(outputs).__name__} with no part called logits. Say what to "
            "minimise: set training.loss to a function of (outputs, targets)"
        )
    shape, found = tuple(logits.shape[1:]), scores
    if settings.position_classes:
        if found is None:
            raise ValueError(
                f"the labels are whole numbers of shape {(2, *settings.target_shape)}, but {model} "
                f"gives outputs of shape {(2, *shape)}, and no clear axis of their "
                f"{settings.position_classes} classes. For regression, set training.loss to mse, "
                "and for anything else to a loss of your own"
            )
        return Loss(lambda *batch: functional.cross_entropy(*found.paired(*batch)), scores)
    as_targets = [n for n in shape if n > 1] == [n for n in settings.target_shape if n > 1]
    if shape != (settings.outputs,) and (settings.classes or not as_targets):
        is_one_logit = len(settings.classes) == 2 and math.prod(shape) == 1
        hint = ". For one logit, set training.loss to torch.nn:BCEWithLogitsLoss" * is_one_logit
        raise ValueError(
            f"{model} gives {'scores' if settings.classes else 'outputs'} of shape {(2, *shape)}, "
            f"not {(2, settings.outputs)}{hint}"
        )
    each: Callable[[Any, Tensor], Tensor] = _squared_errors
    if settings.classes:
        each = _one_hot_squared_errors if settings.training.loss == "mse" else _cross_entropies

    def terms(outputs: Any, labels: Tensor) -> Tensor:
        return each(logits_of(outputs), labels)

    return Loss(lambda outputs, labels: terms(outputs, labels).mean(), scores, terms)


def _cross_entropies(scores: Tensor, labels: Tensor) -> Tensor:
    # With the classes on the first axis, a large batch is several times faster.
    return -scores.T.contiguous().log_softmax(dim=0).gather(0, labels[None])[0]


def _squared_errors(outputs: Tensor, targets: Tensor) -> Tensor:
    errors = outputs.reshape(len(outputs), -1) - targets.reshape(len(outputs), -1)
    return errors.square().mean(dim=1)


def _one_hot_squared_errors(scores: Tensor, labels: Tensor) -> Tensor:
    return _squared_errors(scores, functional.one_hot(labels, scores.shape[1]))
