"""A user's own data set, which `factory(train, folder, **options)` makes."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.dataset import MAX_CLASSES, Dataset, InputsOnDemand, numbered
from client.factories import call_factory, running_user_code
from client.seeding import client_stream, seeded_globals


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """Call the factory, which returns (inputs, labels) or a torch Dataset of such pairs.

    A torch Dataset is gone through once for its labels, which decide the split. Its inputs are
    not kept: they are read again for each batch.
    """
    from torch.utils.data import TensorDataset

    # Both halves get one seed, so that a factory that splits at random splits the same way twice.
    with seeded_globals(client_stream(0, "data")):
        made = call_factory(name, train, folder, **options)
        if isinstance(made, tuple):
            return _checked(name, made)
        if not hasattr(made, "__getitem__") or not hasattr(made, "__len__") or not len(made):
            raise ValueError(
                f"{name} must return (inputs, labels), or a Dataset that has samples, __len__ "
                f"and __getitem__. It returned a {type(made).__name__}"
            )
        # Only these are known to give the same sample each time, and to be in memory already.
        if type(made) in (list, TensorDataset):
            return _read_rows(name, made, range(len(made)))
        first = _read_rows(name, made, [0]).inputs
        labels = np.array([_pair(name, made, row)[1] for row in range(len(made))])
    inputs = InputsOnDemand(partial(_read_rows, name, made), np.arange(len(made)), first[0])
    return _with_labels(name, inputs, labels)


def _read_rows(name: str, made: Any, rows: Iterable[int]) -> Dataset:
    return _checked(name, tuple(zip(*(_pair(name, made, int(row)) for row in rows), strict=True)))


def _pair(name: str, made: Any, row: int) -> tuple[NDArray[Any], NDArray[Any]]:
    with running_user_code(f"reading sample {row} of {name} as (input, label)"):
        inputs, label = made[row]
        # They are copied, since a Dataset may fill the same array again for its next sample.
        return np.asarray(inputs).copy(), np.asarray(label).copy()


def _checked(name: str, parts: tuple[Any, ...]) -> Dataset:
    try:
        inputs, labels = (np.asarray(part) for part in parts)
        if np.iscomplexobj(inputs) or np.iscomplexobj(labels):
            raise ValueError("complex numbers need their real and imaginary parts side by side")
        inputs = inputs if inputs.dtype.kind in "iu" else inputs.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return (inputs, labels) or a Dataset: {error}") from error
    if inputs.ndim < 2 or labels.shape[:1] != inputs.shape[:1] or not labels.size:
        raise ValueError(f"{name} returned inputs of shape {inputs.shape}, labels {labels.shape}")
    if not np.isfinite(inputs).all():
        raise ValueError(f"{name} returned inputs with NaN or infinite values")
    return _with_labels(name, inputs, labels)


def _with_labels(name: str, inputs: Any, labels: NDArray[Any]) -> Dataset:
    labels = labels.ravel() if labels.size == len(labels) else labels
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
