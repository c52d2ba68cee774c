"""Splits the training samples among the users."""

from client.datasets.dataset import Dataset, Indices
from client.partitions.natural import natural_split
from client.partitions.own import own_split
from client.partitions.sized import sized_split
from client.settings import SIZED_SPLITS, DataSettings


def partition(dataset: Dataset, settings: DataSettings, users: int, seed: int) -> list[Indices]:
    """Each user's rows of `dataset`, at least one. Raises ValueError if it cannot be split so."""
    if settings.split in SIZED_SPLITS:
        return sized_split(dataset, settings, users, seed)
    if settings.split == "natural":
        return natural_split(dataset, settings, users, seed)
    return own_split(dataset, settings, users, seed)
