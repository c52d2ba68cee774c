"""MNIST and Fashion-MNIST, from IDX files."""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from client.datasets.cache import cache_folder, decoded_once
from client.datasets.dataset import Dataset, numbered
from client.datasets.downloads import downloaded

_CLASSES = 10
_MAX_BYTES = 2_000_000_000
_FILES = "the four IDX files (train- and t10k-, images-idx3-ubyte and labels-idx1-ubyte)"


def read(name: str, train: bool, folder: Path | None) -> Dataset:
    """`name` is torchvision's: the files lie in `folder`, or in `name`/raw below it."""
    if folder is None:
        place = cache_folder() / name / "raw"
        return downloaded(name, _FILES, place, lambda: read(name, train, place))
    root = folder
    places = [root / name / "raw", root / "raw", root]
    files = _find(places, train)
    if files is None:
        images, labels = _names(train)
        raise ValueError(
            f"{images} and {labels}, gzipped or not, are not both in {root} or in {places[0]}"
        )
    return decoded_once(files, lambda: _decode(*files))


def _names(train: bool) -> tuple[str, str]:
    half = "train" if train else "t10k"
    return f"{half}-images-idx3-ubyte", f"{half}-labels-idx1-ubyte"


def _find(places: list[Path], train: bool) -> tuple[Path, Path] | None:
    for place in places:
        images, labels = (_spelled(place, name) for name in _names(train))
        if images and labels:
            return images, labels
    return None


def _spelled(place: Path, name: str) -> Path | None:
    # Unpacking the official archives on Windows gives names with a dot.
    spellings = (name, f"{name}.gz", name.replace("-idx", ".idx"))
    return next((place / each for each in spellings if (place / each).is_file()), None)


def _decode(images_file: Path, labels_file: Path) -> Dataset:
    images, labels = _read_idx(images_file, 3), _read_idx(labels_file, 1)
    if len(images) != len(labels):
        raise ValueError(
            f"{images_file} holds {len(images)} images, but {labels_file} {len(labels)} labels"
        )
    if labels.max() >= _CLASSES:
        raise ValueError(f"{labels_file} holds the label {labels.max()}, so it is the wrong file")
    return Dataset(images[:, None], labels.astype(np.int64), numbered(_CLASSES))


def _read_idx(path: Path, dimensions: int) -> NDArray[np.uint8]:
    kind = "images" if dimensions == 3 else "labels"
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            magic, *shape = struct.unpack(f">{dimensions + 1}I", stream.read(4 * dimensions + 4))
            size = math.prod(shape)
            if magic != 0x800 + dimensions or not 0 < size <= _MAX_BYTES:
                raise ValueError(f"{path} is not an IDX file of {kind}")
            # One byte more, so that the checksum is read and a longer file is noticed.
            body = stream.read(size + 1)
    except (OSError, EOFError, zlib.error, struct.error) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
    if len(body) != size:
        raise ValueError(f"{path} is cut off or damaged: it should hold {shape[0]} {kind}")
    return np.frombuffer(body, np.uint8).reshape(shape)
