"""A user's own data set: `factory(train, folder, **options)`."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.dataset import MAX_CLASSES, Dataset, numbered
from client.factories import call_factory


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """The factory returns (inputs, labels), or a torch Dataset of (input, label) pairs."""
    made = call_factory(name, train, folder, **options)
    try:
        if not isinstance(made, tuple):
            pairs = [made[index] for index in range(len(made))]
            made = ([np.asarray(x) for x, _ in pairs], [np.asarray(y) for _, y in pairs])
        inputs, labels = (np.asarray(part) for part in made)
        if np.iscomplexobj(inputs) or np.iscomplexobj(labels):
            raise ValueError("complex numbers need their real and imaginary parts side by side")
        inputs = inputs if inputs.dtype.kind in "iu" else inputs.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return (inputs, labels) or a Dataset: {error}") from error
    if inputs.ndim < 2 or labels.shape[:1] != inputs.shape[:1] or not labels.size:
        raise ValueError(f"{name} returned inputs of shape {inputs.shape}, labels {labels.shape}")
    if not np.isfinite(inputs).all():
        raise ValueError(f"{name} returned inputs with NaN or infinite values")
    return _with_labels(name, inputs, labels.ravel() if labels.size == len(labels) else labels)


def _with_labels(name: str, inputs: NDArray[Any], labels: NDArray[Any]) -> Dataset:
    if labels.dtype.hasobject:
        labels = np.array(labels.tolist())
    kind = labels.dtype.kind
    if labels.ndim == 1 and kind in "US":
        classes, numbers = np.unique(labels.astype(str), return_inverse=True)
        return Dataset(inputs, numbers.astype(np.int64), tuple(classes.tolist()))
    if kind not in "biuf":
        raise ValueError(f"{name} must return labels that are numbers or names, not {labels.dtype}")
    if labels.ndim == 1 and kind != "f" and 0 <= labels.min() <= labels.max() < MAX_CLASSES:
        return Dataset(inputs, labels.astype(np.int64), numbered(int(labels.max()) + 1))
    if not (np.abs(labels) <= np.finfo(np.float32).max).all():
        raise ValueError(f"{name} returned labels with NaN or infinite values")
    return Dataset(inputs, labels.astype(np.float32), ())
