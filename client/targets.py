"""Whether labels are classes, classes for each token or pixel, or numbers to predict."""

from dataclasses import replace

import numpy as np

from client.datasets import READERS
from client.datasets.dataset import IGNORED, MAX_CLASSES, Dataset, Indices, numbered
from client.datasets.own import CLASSES_KEY
from client.datasets.own.several import is_tokenised
from client.settings import LOSSES, DataSettings


def has_classes(test: Dataset, data: DataSettings, loss: str | None) -> bool:
    """Whether the task is a classification, judged by the test set so that all nodes agree.

    Raises ValueError if the labels could be either classes or numbers to predict.
    """
    if test.classes:
        own_integers = data.name not in READERS and test.classes == numbered(len(test.classes))
        return not (loss == "mse" and own_integers)
    if position_classes(test, loss):
        return False
    if loss is not None:
        return loss == "cross_entropy"
    # To a model of transformers, floats are always numbers to predict.
    if (test.labels % 1).any() or (test.labels.dtype.kind == "f" and is_tokenised(test)):
        return False
    labels = _class_numbers(test)
    if labels is None or len(np.unique(labels)) < labels.max():
        raise ValueError(
            f"the labels of {data.name} are whole numbers from {test.labels.min():g} to "
            f"{test.labels.max():g}, of shape {test.labels.shape}. For classes, return one integer "
            "from 0 per sample; for regression, set training.loss to mse, or to a loss of your own"
        )
    return True


def position_classes(test: Dataset, loss: str | None) -> int:
    """The number of classes, if the labels give one for each token or pixel; or else 0.

    Rows of integers may also be one-hot, or several numbers for a loss of the user's to predict.
    """
    labels = test.labels
    if test.classes or labels.dtype.kind != "i" or loss == "mse":
        return 0
    is_ignored, declared = labels == IGNORED, len(test.choices.get(CLASSES_KEY, ()))
    if not ((labels >= 0) | is_ignored).all():
        return 0
    is_meant = loss in (None, *LOSSES) and labels.ndim > 1 and _class_numbers(test) is None
    return max(declared, int(labels.max()) + 1) if is_meant or declared or is_ignored.any() else 0


def labelled(dataset: Dataset, with_classes: bool) -> Dataset:
    """`dataset` with its labels turned into one class for each sample, or else left as numbers."""
    if bool(dataset.classes) == with_classes:
        return dataset
    if not with_classes:
        return replace(dataset, classes=())
    if (labels := _class_numbers(dataset)) is None:
        raise ValueError(
            "the labels are not classes, which are whole numbers from 0 or one-hot rows. "
            "For regression, set training.loss to mse"
        )
    return replace(dataset, labels=labels, classes=numbered(int(labels.max()) + 1))


def _class_numbers(dataset: Dataset) -> Indices | None:
    values = dataset.labels
    if (values % 1).any() or not 0 <= values.min() <= values.max() < MAX_CLASSES:
        return None
    if values.ndim == 1:
        return values.astype(np.int64)
    one_hot = values.ndim == 2 and (values.sum(axis=1) == 1).all()
    return np.asarray(values.argmax(axis=1), np.int64) if one_hot else None
