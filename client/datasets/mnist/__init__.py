"""Reads MNIST and Fashion-MNIST from IDX files, Keras's `.npz` or tables."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from client.datasets.archives import check_size, reading
from client.datasets.cache import decoded_once
from client.datasets.dataset import Dataset, numbered
from client.datasets.downloads import downloaded
from client.datasets.images.layout import has_halves
from client.datasets.mnist.csv_files import read_csv
from client.datasets.mnist.idx import idx_files, read_idx
from client.datasets.search import entries, places, some_of, what_it_holds

_CLASSES = 10
_SIDE = 28
_FILES = "the four IDX files (train- and t10k-, images-idx3-ubyte and labels-idx1-ubyte)"
# The look-alikes share MNIST's formats, so only a name tells them apart.
_FASHION = r"fashion|(?<![a-z])f[-_]?mnist"
_OTHERS = r"(?<![a-z])[ekq]mnist|kuzushiji|(sign|not|med)[-_]?(language|mnist)|cifar"
_FOREIGN = {
    "MNIST": f"{_FASHION}|{_OTHERS}",
    "FashionMNIST": f"^(?!.*({_FASHION})).*mnist|{_OTHERS}",
}
_OWN = r"mnist|fashion|^raw$|^archive|^datasets$"


def read(name: str, train: bool, folder: Path | None) -> Dataset:
    """The training or test set in `folder`; or, with no folder, a download. Raises ValueError.

    `name` is torchvision's: MNIST or FashionMNIST.
    """
    if folder is None:
        return downloaded(name, _FILES, f"{name}/raw", lambda place: read(name, train, place))
    usual = [folder / name / "raw", folder / "raw"]
    for place in itertools.chain(usual, places(folder, _OWN, _FOREIGN[name])):
        if dataset := _found_in(place, name, train):
            return dataset
    half = "train" if train else "test"
    hint = ". For folders of images, use data.name: folder" * any(map(has_halves, places(folder)))
    raise ValueError(
        f"{folder} has no {half} set of {name}: neither {_FILES}, directly or in {name}/raw, "
        f"nor an .npz or a {half} .csv of that name. {what_it_holds(folder)}{hint}"
    )


def _found_in(place: Path, name: str, train: bool) -> Dataset | None:
    if pair := idx_files(place, train):
        x, y = pair
        return decoded_once(pair, lambda: _labelled(read_idx(x, 3), read_idx(y, 1), x, y))
    table = rf"(?<![a-z])(mnist)?({'train' if train else 'test|t10k'}).*\.csv(\.gz)?$"
    path = place if place.suffix.lower() == ".npz" and place.is_file() else None
    path = path or _only(place, r"(mnist|fashion).*\.npz$", name) or _only(place, table, name)
    if path is None:
        return None

    def decode() -> Dataset:
        images, labels = _read_npz(path, train) if path.suffix.lower() == ".npz" else read_csv(path)
        return _labelled(_as_bytes(images, path), labels, path, path)

    return decoded_once([path], decode, train)


def _only(place: Path, pattern: str, name: str) -> Path | None:
    """The one file like `pattern` that is named after the data set, or after its half alone."""
    files = {path: path.name.lower() for path in entries(place) if path.is_file()}
    fitting = [
        p for p, n in files.items() if re.search(pattern, n) and not re.search(_FOREIGN[name], n)
    ]
    found = [path for path in fitting if re.search("mnist|fashion", files[path])] or [
        path for path in fitting if re.match("train|test|t10k", files[path])
    ]
    if len(found) > 1:
        raise ValueError(f"{place} holds {some_of(path.name for path in found)}: keep one of them")
    return next(iter(found), None)


def _read_npz(path: Path, train: bool) -> list[NDArray[Any]]:
    """Keras's `x_train` and `y_train`, or `x_test` and `y_test`."""
    half = "train" if train else "test"
    with reading(path), path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        assert archive.zip is not None
        check_size(0, sum(entry.file_size for entry in archive.zip.infolist()))
        held = {name.lower(): name for name in archive.files}
        wanted = f"x_{half}", f"{half}_images", f"y_{half}", f"{half}_labels"
        if len(names := [held[name] for name in wanted if name in held]) != 2:
            raise ValueError(f"it should hold x_{half} and y_{half}, but holds {some_of(held)}")
        return [np.asarray(archive[name]) for name in names]


def _as_bytes(images: NDArray[Any], path: Path) -> NDArray[np.uint8]:
    sides = [length for length in images.shape[1:] if length != 1]
    if sides not in ([_SIDE, _SIDE], [_SIDE**2]) or not images.size:
        raise ValueError(f"{path} holds images of shape {images.shape}, not {_SIDE} x {_SIDE}")
    if images.dtype.kind not in "biuf" or not 0 <= images.min() <= images.max() <= 255:
        raise ValueError(f"the pixels in {path} must be numbers from 0 to 255, or from 0 to 1")
    if images.max() <= 1:
        images = np.rint(images * np.float32(255))
    elif images.dtype.kind == "f" and (images % 1).any():
        raise ValueError(f"the pixels in {path} pass 1 and are not whole. Give them unscaled")
    return images.astype(np.uint8).reshape(-1, _SIDE, _SIDE)


def _labelled(
    images: NDArray[np.uint8], labels: NDArray[Any], images_file: Path, labels_file: Path
) -> Dataset:
    if labels.shape[1:] == (_CLASSES,) and labels.dtype.kind in "biuf":
        if ((labels == labels.max(axis=1, keepdims=True)).sum(axis=1) != 1).any():
            raise ValueError(f"{labels_file} has one-hot labels, but some name no single class")
        labels = labels.argmax(axis=1)
    if len(images) != len(labels := labels.ravel()):
        raise ValueError(
            f"{images_file} holds {len(images)} images, but {labels_file} {len(labels)} labels"
        )
    known = np.isin(labels, numbered(_CLASSES) if labels.dtype.kind == "U" else range(_CLASSES))
    if not known.all():
        raise ValueError(
            f"{labels_file} holds the label {labels[known.argmin()]}, so it is the wrong file"
        )
    return Dataset(images[:, None], labels.astype(np.int64), numbered(_CLASSES))
