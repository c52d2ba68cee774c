"""Reads channels from files: arrays saved by NumPy or MATLAB, and tables of paths."""

from dataclasses import replace
from pathlib import Path

from channel_sim.fields.array import listing
from channel_sim.fields.request import FileChannels, Request, Spelling
from channel_sim.files.contents import Contents
from channel_sim.files.formats.array_file import SUFFIXES, open_variables
from channel_sim.files.path_table import path_table_channels

__all__ = ["FileChannels", "Request", "Spelling", "read_channel_file"]


def read_channel_file(path: Path | str, request: Request | None = None) -> FileChannels:
    """Every channel in a file. Raises ValueError naming the file, the fault and the fix.

    A `.mat`, `.npy`, `.npz`, `.h5` or `.hdf5` file holds arrays. Any other is a table of paths.
    """
    path, request = Path(path), request or Request()
    if path.suffix.lower() not in SUFFIXES:
        return path_table_channels(path, request)
    with open_variables(path) as variables:
        return replace(Contents.of(variables, request).read(), listing=listing(variables))
