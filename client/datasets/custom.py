"""A user's own data set, which `factory(train, folder, **options)` makes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets import huggingface
from client.datasets.dataset import MAX_CLASSES, Dataset, InputsOnDemand, Owners, numbered
from client.datasets.search import some_of
from client.factories import call_factory, running_user_code
from client.seeding import client_stream, seeded_globals


def read(name: str, train: bool, folder: Path | None, /, **options: Any) -> Dataset:
    """Call the factory, which returns (inputs, labels), or a Dataset of torch or Hugging Face.

    A third array, or a third part of each sample, holds user ids.
    """
    from torch.utils.data import TensorDataset

    # Both halves get one seed, so that a factory that splits at random splits the same way twice.
    with seeded_globals(client_stream(0, "data")):
        made = call_factory(name, train, folder, **options)
        made = huggingface.half_of(made, train) if huggingface.has_tables(made) else made
        if isinstance(made, tuple):
            return _checked(name, made)
        if not hasattr(made, "__getitem__") or not hasattr(made, "__len__") or not len(made):
            raise ValueError(
                f"{name} must return (inputs, labels), or a Dataset that has samples, __len__ "
                f"and __getitem__. It returned a {type(made).__name__}"
            )
        if huggingface.is_table(made):
            return _from_table(name, made)
        # Only these are known to give the same sample each time, and to be in memory already.
        return _from_samples(name, made, is_fixed=type(made) in (list, TensorDataset))


def _from_table(name: str, table: Any) -> Dataset:
    with running_user_code(f"reading {name}"):
        rows = huggingface.Rows(table)
    dataset = _from_samples(name, rows, rows.is_fixed)
    if rows.classes and not dataset.classes:
        raise ValueError(f"{name} has samples with no class, as a competition's test set does")
    return replace(
        dataset, classes=max(dataset.classes, numbered(rows.classes), key=len), table=table
    )


def _from_samples(name: str, made: Any, is_fixed: bool) -> Dataset:
    """Read a sequence of samples. Unless it `is_fixed`, inputs are read again for each batch."""
    if is_fixed:
        return _read_rows(name, made, range(len(made)))
    first = _read_rows(name, made, [0]).inputs
    labels, *users = zip(*(_sample(name, made, row)[1:] for row in range(len(made))), strict=True)
    inputs = InputsOnDemand(partial(_read_rows, name, made), np.arange(len(made)), first[0])
    return _with_owners(name, _with_labels(name, inputs, np.array(labels)), users)


def _read_rows(name: str, made: Any, rows: Iterable[int]) -> Dataset:
    return _checked(name, tuple(zip(*(_sample(name, made, int(row)) for row in rows), strict=True)))


def _sample(name: str, made: Any, row: int) -> list[NDArray[Any]]:
    with running_user_code(f"reading sample {row} of {name} as (input, label)"):
        if isinstance(sample := made[row], Mapping):
            raise TypeError(f"it is a mapping of {some_of(map(str, sample))}")
        inputs, label, *user = sample
        # They are copied, since a Dataset may fill the same array again for its next sample.
        return [np.asarray(part).copy() for part in (inputs, label, *user)]


def _with_owners(name: str, dataset: Dataset, further: Sequence[Any]) -> Dataset:
    """The data set with its users, if the one array that is `further` holds their ids."""
    if not further:
        return dataset
    ids = np.asarray(further[0]).ravel()
    is_float = ids.dtype.kind == "f"
    is_missing = any(each is None or each != each for each in ids.tolist())
    if further[1:] or len(ids) != len(dataset) or is_missing or (is_float and (ids % 1).any()):
        raise ValueError(
            f"after the inputs and labels, {name} may return only user ids: a whole number or a "
            f"name for each of its {len(dataset):,} samples"
        )
    return replace(dataset, owners=Owners.named((ids.astype(int) if is_float else ids).tolist()))


def _checked(name: str, parts: tuple[Any, ...]) -> Dataset:
    try:
        inputs, labels = (np.asarray(part) for part in parts[:2])
        if np.iscomplexobj(inputs) or np.iscomplexobj(labels):
            raise ValueError("complex numbers need their real and imaginary parts side by side")
        inputs = inputs if inputs.dtype.kind in "iu" else inputs.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must return (inputs, labels) or a Dataset: {error}") from error
    if inputs.ndim < 2 or labels.shape[:1] != inputs.shape[:1] or not labels.size:
        raise ValueError(f"{name} returned inputs of shape {inputs.shape}, labels {labels.shape}")
    if not np.isfinite(inputs).all():
        raise ValueError(f"{name} returned inputs with NaN or infinite values")
    return _with_owners(name, _with_labels(name, inputs, labels), parts[2:])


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
