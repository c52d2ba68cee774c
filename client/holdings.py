"""The training data that one node holds."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from client.datasets import load_dataset
from client.datasets.dataset import Dataset, Indices
from client.datasets.own.several import is_tokenised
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
    has_any_length = is_tokenised(held)
    if held.example_inputs.shape[1:] != settings.input_shape and not has_any_length:
        raise ValueError(
            f"training inputs have shape {held.example_inputs.shape[1:]}, "
            f"but test inputs {settings.input_shape}"
        )
    has_any_length &= bool(settings.position_classes)
    if held.labels.shape[1:] != settings.target_shape and not has_any_length:
        raise ValueError(
            f"training labels have shape {held.labels.shape[1:]}, "
            f"but test labels {settings.target_shape}"
        )
    return held.with_classes(settings.classes) if settings.classes else held


def refuse_unused(columns: Sequence[str], settings: ClientSettings, is_split: bool) -> None:
    """Raise ValueError for columns that the model does not get, unless the split goes by them."""
    data = settings.data
    if columns and is_split and data.split not in SPLITS:
        whole = labelled(load_data(data, train=True), bool(settings.classes))
        columns = [
            c for c in columns if not splits_by(c, whole, data, settings.users, settings.seed)
        ]
    if columns:
        raise ValueError(
            f"the model's forward has no argument for {some_of(columns)}, which would not be used. "
            "Give it arguments of those names, or list a table's inputs as data.inputs: numbers "
            "are then stacked, and the other columns left out"
        )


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
    return held_back(partition(dataset, data, users, seed), share, seed)
