"""Reads the JSON files of the LEAF benchmark (Caldas and others, arXiv 1812.01097), as FEMNIST's.

Each file in train/ or test/ has `users`, `num_samples`, and each user's `x` and `y` in `user_data`.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.archives import reading
from client.datasets.cache import decoded_once
from client.datasets.dataset import MAX_CLASSES, Dataset, Owners, numbered
from client.datasets.search import entries, places, what_it_holds


def read(train: bool, folder: Path | None) -> Dataset:
    """The training or test set in `folder`, with its users. Raises ValueError naming the fault."""
    if folder is None:
        raise ValueError("LEAF's data needs data.dir, with the JSON files in train/ and test/")
    roots = (place for place in places(folder, own="^data$|femnist") if _files(place, train))
    if (root := next(roots, None)) is None:
        half = "train" if train else "test"
        raise ValueError(f"{folder} has no JSON files in {half}/. {what_it_holds(folder)}")
    files = _files(root, train)
    dataset = decoded_once(files, lambda: _decode(files), "leaf")
    if not train and _files(root, True):
        # A small sample's test set may lack the last classes.
        return replace(dataset, classes=max(dataset.classes, read(True, root).classes, key=len))
    return dataset


def _files(root: Path, train: bool) -> list[Path]:
    halves = [path for path in entries(root) if path.name.lower() == ("train" if train else "test")]
    return [file for half in halves for file in entries(half) if file.suffix.lower() == ".json"]


def _decode(files: list[Path]) -> Dataset:
    everyone = [holding for file in files for holding in _holdings(file)]
    held = [(user, x, y) for user, x, y in everyone if len(y)]
    if len(shapes := {x.shape[1:] for _, x, _ in held}) != 1:
        fault = f"inputs of the shapes {sorted(shapes)}" if shapes else "no samples"
        raise ValueError(f"the files in {files[0].parent} hold {fault}")
    inputs = np.concatenate([x if x.ndim > 1 else x[:, None] for _, x, _ in held])
    labels = np.concatenate([y for _, _, y in held]).astype(np.int64)
    inputs = inputs.reshape(-1, 1, 28, 28) if inputs.shape[1:] == (28 * 28,) else inputs
    owners = Owners.named((user for user, _, y in held for _ in y), (h[0] for h in everyone))
    return Dataset(inputs, labels, numbered(int(labels.max()) + 1), owners=owners)


def _holdings(file: Path) -> Iterator[tuple[str, NDArray[Any], NDArray[Any]]]:
    """Each user in the file, with its inputs and labels."""
    with reading(file):
        content = json.loads(file.read_bytes())
        users, counts = map(str, content["users"]), content.get("num_samples")
        for place, user in enumerate(users):
            held = content["user_data"][user]
            x, y = (np.array(held[key], ndmin=1) for key in "xy")
            if "U" in (x.dtype.kind, y.dtype.kind):
                raise ValueError("for LEAF's texts and file names, give a function as data.name")
            x, y, count = x.astype(np.float32), y.astype(float), counts[place] if counts else len(y)
            if not len(x) == len(y) == count or y.ndim > 1:
                raise ValueError(f"for {user}, num_samples is {count}, x {x.shape} and y {y.shape}")
            if not (np.isfinite(x).all() and (y == y.clip(0, MAX_CLASSES - 1).round()).all()):
                raise ValueError(f"for {user}, x must be finite, and y whole numbers from 0")
            yield user, x, y
