"""Holds a share of each user's samples back from training, as validation data."""

from typing import NamedTuple

import numpy as np

from client.datasets.dataset import Indices
from client.seeding import client_stream


class Split(NamedTuple):
    """The rows that each user trains on, and those that nobody does."""

    users: list[Indices]
    validation: Indices


def held_back(parts: list[Indices], share: float, seed: int) -> Split:
    """The users' `parts`, less a random `share` of each. Raises ValueError if they are tiny."""
    if not share:
        return Split(parts, np.zeros(0, np.int64))
    rng = client_stream(seed, "validation")
    validation = np.unique(
        np.concatenate([rng.permutation(p)[: int(share * len(p))] for p in parts])
    )
    # A split of the user's may give one sample to several users.
    kept = [rows[~np.isin(rows, validation)] for rows in parts]
    if not len(validation) or not all(map(len, kept)):
        raise ValueError(f"the users have too few samples to hold back {share:.0%} for validation")
    return Split(kept, validation)
