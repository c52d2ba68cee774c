"""The splits that give users the sizes that the settings ask for. No sample is used twice."""

import numpy as np

from client.datasets.dataset import Dataset, Indices, numbered
from client.seeding import client_stream
from client.settings import DataSettings

_BANDS = 10


def partition_sizes(settings: DataSettings, users: int, seed: int) -> Indices:
    """Each user's number of samples, which is at least 1 and `samples_per_user` on average.

    The numbers are log-normal, and their logarithm has the standard deviation `size_spread`.
    """
    weights = client_stream(seed, "sizes").lognormal(0, settings.size_spread, users)
    spare = users * (settings.samples_per_user - 1)
    ends = np.rint(np.cumsum(weights) / weights.sum() * spare).astype(np.int64)
    return np.asarray(np.diff(ends, prepend=0) + 1)


def sized_split(dataset: Dataset, settings: DataSettings, users: int, seed: int) -> list[Indices]:
    """Each user's rows of `dataset`. Raises ValueError if it has too few."""
    sizes = partition_sizes(settings, users, seed)
    if sizes.sum() > len(dataset):
        raise ValueError(
            f"{users} users x {settings.samples_per_user} data.samples_per_user is "
            f"{sizes.sum():,} samples, but {settings.name} has only {len(dataset):,} for training"
        )
    dataset = _banded(dataset)
    rng = client_stream(seed, "partition")
    order = rng.permutation(len(dataset))
    if settings.split == "iid":
        return np.split(order[: sizes.sum()], np.cumsum(sizes)[:-1])
    if settings.split == "shards":
        return _shards(order[: sizes.sum()], dataset.labels, sizes, settings.shards_per_user, rng)
    classes, available = np.unique(dataset.labels, return_counts=True)
    if settings.split == "dirichlet":
        counts = _dirichlet_counts(sizes, available, settings.dirichlet_alpha, rng)
    else:
        counts = _even_counts(sizes, len(classes))
    for label, needed, held in zip(classes, counts.sum(axis=0), available, strict=True):
        if needed > held:
            raise ValueError(
                f"a stratified split needs {needed:,} samples of class {dataset.classes[label]!r}, "
                f"but there are only {held:,}: lower data.samples_per_user or use data.split: iid"
            )
    dealt = [
        np.split(order[dataset.labels[order] == label], np.cumsum(column))[:-1]
        for label, column in zip(classes, counts.T, strict=True)
    ]
    return [np.concatenate(hand) for hand in zip(*dealt, strict=True)]


def _even_counts(sizes: Indices, classes: int) -> Indices:
    """Samples per (user, class) when the classes are dealt in turn, round and round."""
    ends = np.concatenate([[0], np.cumsum(sizes)])
    dealt_so_far = (ends[:, None] + np.arange(classes)[::-1]) // classes
    return np.asarray(np.diff(dealt_so_far, axis=0))


def _dirichlet_counts(
    sizes: Indices, available: Indices, alpha: float, rng: np.random.Generator
) -> Indices:
    """Samples per (user, class), in Dirichlet shares. When a class runs out, the others fill in."""
    counts = np.zeros((len(sizes), len(available)), dtype=np.int64)
    left = available.copy()
    for user in rng.permutation(len(sizes)):
        shares = rng.dirichlet(np.full(len(available), alpha)) + 1e-12
        while missing := sizes[user] - counts[user].sum():
            open_shares = shares * (left > 0)
            drawn = np.minimum(rng.multinomial(missing, open_shares / open_shares.sum()), left)
            counts[user] += drawn
            left -= drawn
    return counts


def _shards(
    rows: Indices, labels: Indices, sizes: Indices, per_user: int, rng: np.random.Generator
) -> list[Indices]:
    """Sort by label, cut into shards, and give each user `per_user` of them at random."""
    lengths = _even_counts(sizes, per_user).ravel()
    order = rng.permutation(len(lengths))
    owners = np.repeat(order // per_user, lengths[order])
    by_label = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(by_label[np.argsort(owners, kind="stable")], np.cumsum(sizes)[:-1])


def _banded(dataset: Dataset) -> Dataset:
    """The samples with classes to split by: their own, or ten bands of the first target."""
    if dataset.classes:
        return dataset
    order = np.argsort(dataset.labels.reshape(len(dataset), -1)[:, 0], kind="stable")
    bands = np.empty(len(dataset), np.int64)
    for band, rows in enumerate(np.array_split(order, _BANDS)):
        bands[rows] = band
    return Dataset(dataset.inputs, bands, numbered(_BANDS))
