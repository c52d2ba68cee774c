"""Data sets by name. A new one is a file with `read(train, folder)` and a line in READERS."""

import json
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from client.datasets import cifar10, leaf, least_squares, mnist, mnist_sample, own
from client.datasets.dataset import Dataset
from client.datasets.images import folder as image_folder

READERS: dict[str, Callable[..., Dataset]] = {
    "mnist": partial(mnist.read, "MNIST"),
    "fashion_mnist": partial(mnist.read, "FashionMNIST"),
    "mnist_sample": mnist_sample.read,
    "cifar10": cifar10.read,
    "least_squares": least_squares.read,
    "leaf": leaf.read,
    "femnist": leaf.read,
    "folder": image_folder.read,
}


@lru_cache(maxsize=4)
def load_dataset(name: str, folder: Path | None, train: bool, options: str = "{}") -> Dataset:
    """The training or test half of a data set. Raises ValueError naming a missing or bad file.

    `options` are those of the reader or of a user's factory, as JSON.
    """
    if folder is not None and not folder.exists():
        raise ValueError(f"the data folder {folder} does not exist")
    if name in READERS:
        return READERS[name](train, folder, **json.loads(options))
    return own.read(name, train, folder, **json.loads(options))
