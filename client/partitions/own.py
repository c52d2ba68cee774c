"""A split by the user's function `(labels, users, rng)`, or by a `Partitioner` of flwr-datasets."""

import copy
import pkgutil
from dataclasses import replace
from typing import Any

import numpy as np

from client.datasets.dataset import Dataset, Indices
from client.factories import running_user_code, takes_argument
from client.seeding import client_stream, seeded_globals
from client.settings import DataSettings

# A column that numbers the samples, to show which of them a Partitioner has put where.
_ROW = "fluidair_row"
# The seed with which Flower's FederatedDataset shuffles the rows before it partitions them.
_SHUFFLE_SEED = 42


def own_split(dataset: Dataset, settings: DataSettings, users: int, seed: int) -> list[Indices]:
    """Each user's rows. Raises ValueError if the split fails, or leaves a user with none."""
    name, options = settings.split, settings.second_options
    with seeded_globals(client_stream(seed, "split")), running_user_code(f"the split {name}"):
        split = pkgutil.resolve_name(name)
        if not hasattr(split, "load_partition"):
            rng = client_stream(seed, "partition")
            parts = list(split(dataset.labels.copy(), users, rng, **options))
        elif isinstance(split, type):
            count = {"num_partitions": users} if takes_argument(name, "num_partitions") else {}
            if options.get("seed", 0) is None:
                raise ValueError("with a seed of null, every node would draw another split")
            parts = _partitions(split(**count | options), dataset, settings.shuffle_rows)
        else:
            # A Partitioner takes its data only once, and the user's must stay as it is.
            parts = _partitions(copy.deepcopy(split), dataset, settings.shuffle_rows)
        parts = [np.asarray(list(rows) if isinstance(rows, set) else rows) for rows in parts]
    if len(parts) != users:
        raise ValueError(f"the split {name} makes {len(parts)} parts, but users is {users}")
    for user, rows in enumerate(parts):
        if not rows.size:
            raise ValueError(f"the split {name} gives user {user} no samples")
        is_list = rows.ndim == 1 and rows.dtype.kind in "iu"
        if not is_list or not 0 <= rows.min() <= rows.max() < len(dataset):
            raise ValueError(
                f"the split {name} must give each user an array of integers from 0 to "
                f"{len(dataset) - 1}, but user {user} gets {np.array2string(rows, threshold=6)}"
            )
    return [rows.astype(np.int64) for rows in parts]


def splits_by(column: str, dataset: Dataset, settings: DataSettings, users: int, seed: int) -> bool:
    """Whether a split that works on `dataset` reads this column of its table, and so needs it."""
    if dataset.table is None or column not in dataset.table.column_names:
        return False
    without = replace(dataset, table=dataset.table.remove_columns(column))
    try:
        own_split(without, settings, users, seed)
    except ValueError:
        return True
    return False


def _partitions(partitioner: Any, dataset: Dataset, shuffle: bool) -> list[Any]:
    if partitioner.is_dataset_assigned():
        raise ValueError("it has been given a dataset already. Give fluidair a new one")
    table = _table(dataset)
    # In memory, since the library would otherwise write the order beside a table's own files.
    partitioner.dataset = table.shuffle(_SHUFFLE_SEED, keep_in_memory=True) if shuffle else table
    parts = [partitioner.load_partition(user) for user in range(partitioner.num_partitions)]
    if any(part.column_names != table.column_names for part in parts):
        raise ValueError("it splits the columns, but every user needs whole samples")
    return [list(part.with_format(None)[_ROW][:]) for part in parts]


def _table(dataset: Dataset) -> Any:
    """What a Partitioner sees: Hugging Face data's own columns, or else `label` and `user`."""
    import datasets

    rows = np.arange(len(dataset))
    if dataset.table is not None:
        return dataset.table.with_format(None).add_column(_ROW, rows)
    columns: dict[str, Any] = {"label": dataset.labels, _ROW: rows}
    if dataset.owners is not None:
        names = [int(name) if name.isdecimal() else name for name in dataset.owners.names]
        is_mixed = len(set(map(type, names))) > 1 or len(set(names)) < len(names)
        ids = np.array(dataset.owners.names if is_mixed else names)
        columns["user"] = ids[dataset.owners.of_samples]
    return datasets.Dataset.from_dict(columns)
