"""A user's own data set: `factory(train, folder, **options)`."""

from pathlib import Path
from typing import Any

import numpy as np

from client.datasets.dataset import Dataset, numbered
from client.factories import call_factory

_MAX_CLASSES = 100_000


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """The factory returns (inputs, labels), or a torch Dataset of (input, label) pairs."""
    made = call_factory(name, train, folder, **options)
    try:
        if not isinstance(made, tuple):
            pairs = [made[index] for index in range(len(made))]
            made = ([np.asarray(x) for x, _ in pairs], [np.asarray(y) for _, y in pairs])
        inputs, labels = (np.asarray(part) for part in made)
        inputs = inputs if inputs.dtype == np.uint8 else inputs.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return (inputs, labels) or a Dataset: {error}") from error
    if inputs.ndim < 2 or labels.shape != inputs.shape[:1] or not len(labels):
        raise ValueError(f"{name} returned inputs of shape {inputs.shape}, labels {labels.shape}")
    if labels.dtype.kind not in "iu" or not 0 <= labels.min() <= labels.max() < _MAX_CLASSES:
        raise ValueError(f"{name} must return labels that are integers from 0")
    if not np.isfinite(inputs).all():
        raise ValueError(f"{name} returned inputs with NaN or infinite values")
    return Dataset(inputs, labels.astype(np.int64), numbered(int(labels.max()) + 1))
