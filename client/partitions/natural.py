"""The split that keeps the users that the data already has, at their own sizes."""

import numpy as np

from client.datasets.dataset import Dataset, Indices
from client.datasets.search import some_of
from client.seeding import client_stream
from client.settings import SIZED_SPLITS, DataSettings


def natural_split(dataset: Dataset, settings: DataSettings, users: int, seed: int) -> list[Indices]:
    """The rows of the data's users, in the order of their names, without those that are empty.

    If there are more than `users`, the seed draws so many. Raises ValueError if there are fewer.
    """
    if dataset.owners is None:
        raise ValueError(
            f"data.split is natural, but {settings.name} does not say whose its samples are. That "
            "takes a folder per client, LEAF's files, or a third array of user ids"
        )
    owners = dataset.owners.of_samples
    everyone = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    held = [rows for rows in everyone if len(rows)]
    if len(held) < users:
        raise ValueError(
            f"users is {users}, but only {len(held)} of the {len(dataset.owners.names)} clients "
            f"in {settings.name} have training data: set users to {len(held)} or fewer"
        )
    drawn = client_stream(seed, "partition").permutation(len(held))[:users]
    return [held[place] for place in np.sort(drawn)]


def client_notes(dataset: Dataset, settings: DataSettings, users: int) -> list[str]:
    """What a reader should know about the clients that the data has, and that a run leaves out."""
    if dataset.owners is None:
        return []
    names, notes = dataset.owners.names, []
    if settings.split in SIZED_SPLITS:
        return [
            f"The data has {len(names)} clients of its own, whose samples are pooled and split "
            "anew. To keep them apart, set data.split to natural."
        ]
    if settings.split != "natural":
        return []
    sizes = np.bincount(dataset.owners.of_samples, minlength=len(names))
    if empty := [names[place] for place in np.flatnonzero(sizes == 0)]:
        notes.append(f"These clients have no training data, and are left out: {some_of(empty)}.")
    if (count := len(names) - len(empty)) > users:
        notes.append(
            f"Of the data's {count} clients, {users} take part, drawn by the seed. For all of "
            f"them, set users to {count}."
        )
    return notes
