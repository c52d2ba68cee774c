"""Reads NumPy's `.npz` files, which are zip archives of `.npy` files."""

import contextlib
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from channel_sim.files.formats.npy import npy_variable
from channel_sim.files.formats.variable import Variables

MAGIC = b"PK"


@contextlib.contextmanager
def npz_variables(path: Path) -> Iterator[Variables]:
    """Yield the arrays in the archive, by name."""
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            # Opening compares the entry's two copies of its name, so damage cannot hide an array.
            archive.open(entry).close()
        yield {
            entry.filename.removesuffix(".npy"): npy_variable(partial(archive.open, entry))
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }
