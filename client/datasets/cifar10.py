"""CIFAR-10, from torchvision's download or from image folders."""

from pathlib import Path

import numpy as np

from client.datasets import image_folder
from client.datasets.cache import cache_folder, decoded_once
from client.datasets.dataset import Dataset
from client.datasets.downloads import downloaded

CLASSES = (
    *("airplane", "automobile", "bird", "cat", "deer"),
    *("dog", "frog", "horse", "ship", "truck"),
)
_BATCHES = "cifar-10-batches-py"


def read(train: bool, folder: Path | None) -> Dataset:
    if folder is None:
        place = cache_folder() / _BATCHES
        return downloaded("CIFAR10", "the unpacked batches", place, lambda: read(train, place))
    if not (folder / _BATCHES).is_dir() and folder.name != _BATCHES:
        return _from_images(train, folder)
    root = folder.parent if folder.name == _BATCHES else folder
    batches = sorted((root / _BATCHES).glob("data_batch_*" if train else "test_batch"))
    return decoded_once([root / _BATCHES, *batches], lambda: _from_torchvision(train, root))


def _from_images(train: bool, folder: Path) -> Dataset:
    if not (folder / ("train" if train else "test")).is_dir():
        raise ValueError(f"{folder} holds neither {_BATCHES} nor train/<class>/ and test/<class>/")
    dataset = image_folder.read(train, folder)
    if dataset.inputs.shape[1:] != (3, 32, 32):
        raise ValueError(
            f"the images in {folder} are not CIFAR-10's 32 x 32: use data.name: folder"
        )
    return dataset


def _from_torchvision(train: bool, root: Path) -> Dataset:
    from torchvision.datasets import CIFAR10

    try:
        # The official batches are pickles. torchvision opens them only if their checksums match.
        official = CIFAR10(root, train=train)
    except RuntimeError as error:
        raise ValueError(
            f"the files in {root / _BATCHES} are incomplete or fail their checksums"
        ) from error
    images = np.ascontiguousarray(official.data.transpose(0, 3, 1, 2))
    return Dataset(images, np.array(official.targets, dtype=np.int64), CLASSES)
