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

from client.datasets.cache import decoded_once
from client.datasets.dataset import MAX_CLASSES, Dataset, Owners, numbered
from client.datasets.search import entries, places, what_it_holds

_FEMNIST_SHAPE = (1, 28, 28)

_Holding = tuple[str, NDArray[Any], NDArray[Any]]


def read(train: bool, folder: Path | None) -> Dataset:
    """The training or test set in `folder`, with its users. Raises ValueError naming the fault."""
    if folder is None:
        raise ValueError("LEAF's data needs data.dir, with the JSON files in train/ and test/")
    roots = (place for place in places(folder, own="^data$|femnist") if _files(place, train))
    if (root := next(roots, None)) is None:
        half = "train" if train else "test"
        raise ValueError(f"{folder} has no JSON files in {half}/. {what_it_holds(folder)}")
    dataset = _half(root, train)
    if not train and _files(root, True):
        # A small sample's test set may lack the last classes.
        return replace(dataset, classes=max(dataset.classes, _half(root, True).classes, key=len))
    return dataset


def _files(root: Path, train: bool) -> list[Path]:
    halves = [path for path in entries(root) if path.name.lower() == ("train" if train else "test")]
    return [file for half in halves for file in entries(half) if file.suffix.lower() == ".json"]


def _half(root: Path, train: bool) -> Dataset:
    files = _files(root, train)
    return decoded_once(files, lambda: _decode(files), "leaf")


def _decode(files: list[Path]) -> Dataset:
    everyone = [holding for file in files for holding in _holdings(file)]
    held = [(user, x, y) for user, x, y in everyone if len(y)]
    if len(shapes := {x.shape[1:] for _, x, _ in held}) != 1:
        fault = f"inputs of the shapes {sorted(shapes)}" if shapes else "no samples"
        raise ValueError(f"the files in {files[0].parent} hold {fault}")
    inputs = np.concatenate([x for _, x, _ in held])
    labels = np.concatenate([y for _, _, y in held]).astype(np.int64)
    if inputs.shape[1:] == (np.prod(_FEMNIST_SHAPE),):
        inputs = inputs.reshape(-1, *_FEMNIST_SHAPE)
    owners = Owners.named((user for user, _, y in held for _ in y), (h[0] for h in everyone))
    return Dataset(inputs, labels, numbered(int(labels.max()) + 1), owners=owners)


def _holdings(file: Path) -> Iterator[_Holding]:
    """Each user in the file, with its inputs and labels."""
    try:
        content = json.loads(file.read_bytes())
        users, data = content["users"], content["user_data"]
        counts = content.get("num_samples") or [len(data[str(user)]["y"]) for user in users]
        listed = [(str(user), count) for user, count in zip(users, counts, strict=True)]
        samples = [(data[user]["x"], data[user]["y"]) for user, _ in listed]
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{file} is damaged, or is not a file of LEAF: {cause}") from error
    for (user, count), (x, y) in zip(listed, samples, strict=True):
        yield user, *_arrays(x, y, count, f"{file}, user {user}")


def _arrays(x: Any, y: Any, count: Any, place: str) -> tuple[NDArray[Any], NDArray[Any]]:
    try:
        inputs, labels = np.array(x, np.float32, ndmin=1), np.array(y, float, ndmin=1)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{place}: x and y are not arrays of numbers. For LEAF's texts and file names, write "
            "a function that returns inputs, labels and user ids, and name it as data.name"
        ) from error
    if not len(inputs) == len(labels) == count or labels.ndim > 1:
        raise ValueError(
            f"{place}: num_samples is {count}, but x has the shape {inputs.shape} and y "
            f"{labels.shape}"
        )
    are_classes = (np.floor(labels) == labels) & (labels >= 0) & (labels < MAX_CLASSES)
    if not are_classes.all() or not np.isfinite(inputs).all():
        raise ValueError(f"{place}: x must be finite, and y must be whole numbers from 0")
    return inputs if inputs.ndim > 1 else inputs[:, None], labels
