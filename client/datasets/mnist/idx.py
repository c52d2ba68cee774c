"""Reads IDX, the format in which MNIST was published."""

import gzip
import io
import math
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from client.datasets.archives import reading

MAX_BYTES = 2_000_000_000


def idx_files(place: Path, train: bool) -> tuple[Path, Path] | None:
    """The file of images and the file of labels, if both are in `place`."""
    half = "train" if train else "t10k"
    x, y = (_spelled(place, f"{half}-{kind}-ubyte") for kind in ("images-idx3", "labels-idx1"))
    return (x, y) if x and y else None


def _spelled(place: Path, name: str) -> Path | None:
    # Unpacking the official archives on Windows gives names with a dot, each in its own folder.
    dotted = name.replace("-idx", ".idx")
    spellings = (name, f"{name}.gz", dotted, f"{dotted}.gz")
    paths = (place / folder / each for folder in ("", *spellings) for each in spellings)
    return next(filter(Path.is_file, paths), None)


def unzipped(path: Path, size: int | None = None) -> bytes:
    """The file's bytes. A gzipped one is unpacked, whatever its name. Raises ValueError.

    They are counted before they are held, and must be no more than the limit, or exactly `size`.
    """
    with _opened(path) as stream:
        while stream.tell() <= MAX_BYTES and stream.read(2**20):
            pass
        if size not in (None, stream.tell()):
            raise ValueError(f"its header announces {size:,} bytes")
        if stream.tell() > MAX_BYTES:
            raise ValueError(f"it holds more than the limit of {MAX_BYTES:,} bytes")
        stream.seek(0)
        return stream.read()


def read_idx(path: Path, dimensions: int) -> NDArray[np.uint8]:
    """The images (3 dimensions) or labels (1) in a file. Raises ValueError naming it."""
    with reading(path), _opened(path) as stream:
        magic, *shape = struct.unpack(f">{dimensions + 1}I", stream.read(4 * dimensions + 4))
        if magic != 0x800 + dimensions or not all(shape):
            raise ValueError(f"it is no IDX file of {'images' if dimensions == 3 else 'labels'}")
        data = unzipped(path, stream.tell() + math.prod(shape))
        return np.frombuffer(data, np.uint8, offset=stream.tell()).reshape(shape)


def _opened(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        return gzip.open(path) if file.read(2) == b"\x1f\x8b" else path.open("rb")
