"""The sample of MNIST that ships with the package.

It is base64 in JSON because a Flower bundle carries text files only.
"""

import base64
import json
import zlib
from pathlib import Path

import numpy as np

from client.datasets import mnist
from client.datasets.dataset import Dataset, numbered


def read(train: bool, folder: Path | None) -> Dataset:
    """The packaged training or test set; or the MNIST files in `folder`, if one is named."""
    if folder is not None:
        return mnist.read("MNIST", train, folder)
    sample = json.loads(Path(__file__).with_suffix(".json").read_text())
    half = sample["train" if train else "test"]
    pixels = np.frombuffer(zlib.decompress(base64.b64decode(half["images"])), np.uint8)
    labels = np.array(list(half["labels"]), dtype=np.int64)
    return Dataset(pixels.reshape(-1, 1, 28, 28), labels, numbered(10))
