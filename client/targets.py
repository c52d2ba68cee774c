"""Whether a data set's labels are classes or numbers to predict."""

from dataclasses import replace

import numpy as np

from client.datasets import READERS
from client.datasets.dataset import MAX_CLASSES, Dataset, Indices, numbered
from client.settings import DataSettings


def has_classes(test: Dataset, data: DataSettings, loss: str | None) -> bool:
    """Whether the task is a classification, judged by the test set so that all nodes agree.

    Raises ValueError if the labels could be either classes or numbers to predict.
    """
    if test.classes:
        own_integers = data.name not in READERS and test.classes == numbered(len(test.classes))
        return not (loss == "mse" and own_integers)
    if loss is not None:
        return loss == "cross_entropy"
    if (test.labels % 1).any():
        return False
    labels = _class_numbers(test)
    if labels is None or len(np.unique(labels)) < labels.max():
        raise ValueError(
            f"the labels of {data.name} are whole numbers from {test.labels.min():g} to "
            f"{test.labels.max():g}, of shape {test.labels.shape}. For classes, return one integer "
            "from 0 per sample; for regression, set training.loss to mse, or to a loss of your own"
        )
    return True


def labelled(dataset: Dataset, with_classes: bool) -> Dataset:
    """`dataset` with its labels turned into classes, or into numbers to predict."""
    if bool(dataset.classes) == with_classes:
        return dataset
    if not with_classes:
        return replace(dataset, labels=dataset.labels.astype(np.float32), classes=())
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
