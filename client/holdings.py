"""The training data that one node holds."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from client.datasets import load_dataset
from client.datasets.dataset import Dataset, Indices
from client.datasets.search import some_of
from client.partitions import partition
from client.partitions.own import splits_by
from client.partitions.validation import Split, held_back
from client.settings import SPLITS, ClientSettings, DataSettings
from client.targets import labelled


def load_data(data: DataSettings, train: bool, folder: Path | None = None) -> Dataset:
    """One half of the data set that `data` names, from `folder` if one is given."""
    return load_dataset(data.name, folder or data.dir, train, json.dumps(data.options))


def load_holding(settings: ClientSettings, user: int, own_folder: Path | None) -> Dataset:
    """All the training data in the node's own folder, or else its part of the common data."""
    data = settings.data
    if not 0 <= user < settings.users:
        raise ValueError(f"partition-id is {user}, but the run has {settings.users} users")
    with_classes = bool(settings.classes)
    held = labelled(load_data(data, train=True, folder=own_folder), with_classes)
    if own_folder is None:
        held = held.rows(_split(settings).users[user])
    else:
        _refuse_unused(held.unused_columns)
    return _fitted(held, settings)


def holding_sizes(settings: ClientSettings) -> Indices:
    """Each user's number of samples in its part of the common data."""
    return np.array([len(rows) for rows in _split(settings).users])


def load_validation_set(settings: ClientSettings) -> Dataset:
    """The training samples that the users hold back, and that nobody trains on."""
    whole = labelled(load_data(settings.data, train=True), bool(settings.classes))
    return _fitted(whole.rows(_split(settings).validation), settings)


def read_now(dataset: Dataset, settings: ClientSettings) -> Dataset:
    """`dataset` in memory. Its labels are read again too, since a transform may change them."""
    if dataset.in_memory:
        return dataset
    fresh = dataset.inputs.read_rows(dataset.inputs.rows)
    return _fitted(labelled(fresh, bool(settings.classes)), settings)


def _fitted(held: Dataset, settings: ClientSettings) -> Dataset:
    """`held` with the test set's classes. Raises ValueError unless it has the test set's shapes."""
    if held.inputs.shape[1:] != settings.input_shape:
        raise ValueError(
            f"training inputs have shape {held.inputs.shape[1:]}, "
            f"but test inputs {settings.input_shape}"
        )
    if held.labels.shape[1:] != settings.target_shape:
        raise ValueError(
            f"training labels have shape {held.labels.shape[1:]}, "
            f"but test labels {settings.target_shape}"
        )
    return held.with_classes(settings.classes) if settings.classes else held


def forget_data() -> None:
    """Drop the data that has been read, since files and users' factories may have changed."""
    load_dataset.cache_clear()
    _partition.cache_clear()


def _split(settings: ClientSettings) -> Split:
    with_classes = bool(settings.classes)
    return _partition(
        settings.data, settings.users, settings.seed, with_classes, settings.validation
    )


@lru_cache(maxsize=1)
def _partition(
    data: DataSettings, users: int, seed: int, with_classes: bool, share: float
) -> Split:
    dataset = labelled(load_data(data, train=True), with_classes)
    parts = partition(dataset, data, users, seed)
    _refuse_unused(
        [
            column
            for column in dataset.unused_columns
            if data.split in SPLITS or not splits_by(column, dataset, data, users, seed)
        ]
    )
    return held_back(parts, share, seed)


def _refuse_unused(columns: Sequence[str]) -> None:
    if columns:
        raise ValueError(
            f"the model gets one column of the data, so {some_of(columns)} would not be used. If "
            "the model needs more, join them into the column of inputs with the Dataset's map, and "
            f"take them apart in its forward. Then drop them with remove_columns({list(columns)})"
        )
