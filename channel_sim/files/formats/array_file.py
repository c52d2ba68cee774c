"""Opens a file of named arrays in any format, which it tells from the first bytes."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path

from channel_sim.fields.array import Variables, parsing
from channel_sim.files.formats import mat5, npy
from channel_sim.files.formats.halves import with_halves_joined
from channel_sim.files.formats.variable import with_record_fields

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
_MAT73_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Yield the file's variables. Any ValueError, also from the block, gets the file's name."""
    try:
        with path.open("rb") as file:
            head = file.read(mat5.HEADER_BYTES)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    try:
        with contextlib.ExitStack() as stack:
            yield with_halves_joined(with_record_fields(_variables(path, head, stack)))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _variables(path: Path, head: bytes, stack: contextlib.ExitStack) -> Variables:
    with parsing():
        if head.startswith(npy.MAGIC):
            return {path.stem: npy.npy_variable(lambda: path.open("rb"))}
        if head.startswith(b"PK"):
            return npy.npz_arrays(stack.enter_context(zipfile.ZipFile(path)))
        if head.startswith(b"\x89HDF") or head.endswith(_MAT73_VERSIONS):
            from channel_sim.files.formats.mat73 import mat73_variables

            return stack.enter_context(mat73_variables(path))
        if mat5.is_mat5(head):
            return mat5.mat5_variables(path)
    if head.startswith(b"# Created by Octave"):
        raise ValueError("this is Octave's text format. Save with save('-v7', ...)")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError("this is a Git LFS pointer, not the data. Run git lfs pull")
    raise ValueError(
        "not a problem file or an array of channels. Write one with numpy.save or numpy.savez, "
        "or with save(..., '-v7') in MATLAB or Octave"
    )
