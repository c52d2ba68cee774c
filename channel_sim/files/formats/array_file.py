"""Opens a file of named arrays in any format, which it tells from the first bytes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from channel_sim.files.formats import mat5, mat73, npy, npz
from channel_sim.files.formats.halves import with_halves_joined
from channel_sim.files.formats.variable import (
    PARSER_ERRORS,
    Variables,
    check_bytes,
    damaged,
    with_record_fields,
)

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Yield the file's variables. Any ValueError, also from the block, gets the file's name."""
    try:
        with path.open("rb") as file:
            head = file.read(mat5.HEADER_BYTES)
        size = path.stat().st_size
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    try:
        check_bytes(size, "holds")
        with contextlib.ExitStack() as stack:
            yield with_halves_joined(with_record_fields(_variables(path, head, stack)))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _variables(path: Path, head: bytes, stack: contextlib.ExitStack) -> Variables:
    try:
        if head.startswith(npy.MAGIC):
            return {path.stem: npy.npy_variable(lambda: path.open("rb"))}
        if head.startswith(npz.MAGIC):
            return stack.enter_context(npz.npz_variables(path))
        if mat73.is_mat73(head):
            return stack.enter_context(mat73.mat73_variables(path))
        if mat5.is_mat5(head):
            return mat5.mat5_variables(path)
    except PARSER_ERRORS as error:
        raise damaged(error) from error
    if head.startswith(b"# Created by Octave"):
        raise ValueError("this is Octave's text format. Save with save('-v7', ...)")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError("this is a Git LFS pointer, not the data. Run git lfs pull")
    raise ValueError(
        "not a problem file or an array of channels. Write one with numpy.save or numpy.savez, "
        "or with save(..., '-v7') in MATLAB or Octave"
    )
