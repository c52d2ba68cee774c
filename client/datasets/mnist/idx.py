"""Reads IDX, the format in which MNIST was published."""

import gzip
import io
import math
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 2_000_000_000


def idx_files(place: Path, train: bool) -> tuple[Path, Path] | None:
    """The file of images and the file of labels, if both are in `place`."""
    half = "train" if train else "t10k"
    images = _spelled(place, f"{half}-images-idx3-ubyte")
    labels = _spelled(place, f"{half}-labels-idx1-ubyte")
    return (images, labels) if images and labels else None


def _spelled(place: Path, name: str) -> Path | None:
    # Unpacking the official archives on Windows gives names with a dot, each in its own folder.
    dotted = name.replace("-idx", ".idx")
    spellings = (name, f"{name}.gz", dotted, f"{dotted}.gz")
    paths = (place / folder / each for folder in ("", *spellings) for each in spellings)
    return next(filter(Path.is_file, paths), None)


def open_unzipped(path: Path) -> io.BufferedIOBase:
    """The file's bytes as a stream. A gzipped file is unpacked, whatever its name."""
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzipped else path.open("rb")


def unzipped_size(path: Path) -> int:
    """How many bytes `open_unzipped` gives, counted up to just past the limit and not kept."""
    size = 0
    with open_unzipped(path) as stream:
        while size <= MAX_BYTES and (piece := stream.read(2**20)):
            size += len(piece)
    return size


def read_idx(path: Path, dimensions: int) -> NDArray[np.uint8]:
    """The images (3 dimensions) or labels (1) in a file. Raises ValueError naming it."""
    kind = "images" if dimensions == 3 else "labels"
    try:
        with open_unzipped(path) as stream:
            magic, *shape = struct.unpack(f">{dimensions + 1}I", stream.read(4 * dimensions + 4))
            size = math.prod(shape)
            if magic != 0x800 + dimensions or not 0 < size <= MAX_BYTES:
                raise ValueError(f"{path} is not an IDX file of {kind}")
            # The header is believed only if the file bears it out.
            body = stream.read(size) if unzipped_size(path) == stream.tell() + size else b""
    except (OSError, EOFError, zlib.error, struct.error) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
    if len(body) != size:
        raise ValueError(f"{path} is cut off or damaged: it should hold {shape[0]} {kind}")
    return np.frombuffer(body, np.uint8).reshape(shape)
