"""Reads CIFAR-10 from its Python or binary batches or from image folders, packed or not."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from client.datasets.archives import reading
from client.datasets.cache import decoded_once
from client.datasets.dataset import Dataset
from client.datasets.downloads import downloaded
from client.datasets.images import folder as image_folder
from client.datasets.images.layout import has_halves
from client.datasets.search import places, what_it_holds

CLASSES = (
    *("airplane", "automobile", "bird", "cat", "deer"),
    *("dog", "frog", "horse", "ship", "truck"),
)
_BATCHES = "cifar-10-batches-py"
# A record of a binary batch is a label and a picture, colour by colour.
_RECORD = np.dtype([("label", np.uint8), ("picture", np.uint8, (3, 32, 32))])


def read(train: bool, folder: Path | None) -> Dataset:
    """The training or test set in `folder`; or, with no folder, a download. Raises ValueError."""
    if folder is None:
        return downloaded("CIFAR10", "the unpacked batches", _BATCHES, partial(read, train))
    for found in places(folder, own="cifar|^archive", foreign="cifar.?100|mnist"):
        if dataset := _found_in(found, train):
            return dataset
    raise ValueError(
        f"{folder} holds neither {_BATCHES}, cifar-10-batches-bin nor train/<class>/ and "
        f"test/<class>/, packed or not. {what_it_holds(folder)}"
    )


def _found_in(place: Path, train: bool) -> Dataset | None:
    for folder in (place / _BATCHES, place):
        if batches := sorted(folder.glob("data_batch_[0-9]" if train else "test_batch")):
            return decoded_once([folder, *batches], lambda: _from_pickles(train, batches[0].parent))
    names = [f"data_batch_{number}" for number in range(1, 6)] if train else ["test_batch"]
    if any(map(Path.is_file, files := [place / f"{name}.bin" for name in names])):
        return decoded_once(files, lambda: _from_records(files))
    if not has_halves(place):
        return None
    dataset = image_folder.read(train, place)
    if dataset.inputs.shape[1:] != (3, 32, 32):
        raise ValueError(f"the images in {place} are not CIFAR-10's 32 x 32: use data.name: folder")
    # The image reader's choices are dropped, because cifar10 has no options to carry them.
    return replace(dataset, choices={})


def _from_records(files: list[Path]) -> Dataset:
    batches = []
    for path in files:
        with reading(path):
            batches.append(np.memmap(path, _RECORD, "r"))
        if (label := batches[-1]["label"].max()) >= len(CLASSES):
            raise ValueError(f"{path} holds the label {label}, so it is not CIFAR-10")
    records = np.concatenate(batches)
    return Dataset(records["picture"], records["label"].astype(np.int64), CLASSES)


def _from_pickles(train: bool, folder: Path) -> Dataset:
    from torchvision.datasets import CIFAR10

    in_folder = type("CIFAR10", (CIFAR10,), {"base_folder": ""})
    try:
        # The official batches are pickles. torchvision opens them only if their checksums match.
        official = in_folder(folder, train=train)
    except RuntimeError as error:
        raise ValueError(f"the files in {folder} are incomplete or fail their checksums") from error
    images = np.ascontiguousarray(official.data.transpose(0, 3, 1, 2))
    return Dataset(images, np.array(official.targets, dtype=np.int64), CLASSES)
