"""Reads CIFAR-10's binary batches. A record is a label and 3,072 bytes, colour by colour."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from client.datasets.dataset import Indices

MAX_BYTES = 400_000_000
_RECORD = 1 + 3 * 32 * 32


def batch_files(place: Path, train: bool) -> list[Path]:
    """The paths that the training or test batches would have in `place`."""
    names = [f"data_batch_{number}" for number in range(1, 6)] if train else ["test_batch"]
    return [place / f"{name}.bin" for name in names]


def read_batches(files: list[Path]) -> tuple[NDArray[np.uint8], Indices]:
    """The images, of shape (samples, 3, 32, 32), and their labels. Raises ValueError."""
    records = np.concatenate([_records(path) for path in files])
    return records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0].astype(np.int64)


def _records(path: Path) -> NDArray[np.uint8]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
        data = np.fromfile(path, np.uint8)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if not len(data) or len(data) % _RECORD:
        raise ValueError(f"{path} is cut off or damaged: a record has {_RECORD:,} bytes")
    records = data.reshape(-1, _RECORD)
    if records[:, 0].max() > 9:
        raise ValueError(f"{path} holds the label {records[:, 0].max()}, so it is not CIFAR-10")
    return records
