"""Opens a file of named arrays: NumPy's, MATLAB's or HDF5, as its first bytes tell."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables, listing, parsing
from channel_sim.files.formats import mat5
from channel_sim.files.formats.halves import with_halves_joined
from channel_sim.files.formats.variable import unusable, with_record_fields

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Yield the file's variables. A ValueError from the block gets its name and a list of them."""
    held = ""
    try:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            variables = with_halves_joined(with_record_fields(_variables(path, file, stack)))
            held = listing(variables)
            yield variables
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}{held}") from error


def _variables(path: Path, file: IO[bytes], stack: contextlib.ExitStack) -> Variables:
    head = file.read(mat5.HEADER_BYTES)
    with parsing():
        if head.startswith(npy.MAGIC_PREFIX):
            return {path.stem: _npy_array(lambda: path.open("rb"))}
        if head.startswith(b"PK"):
            archive = zipfile.ZipFile(file)
            # Opening compares an entry's two copies of its name, so damage cannot hide an array.
            names = [name for name in archive.namelist() if archive.open(name).name[-4:] == ".npy"]
            return {name[:-4]: _npy_array(partial(archive.open, name)) for name in names}
        if head.startswith(b"\x89HDF") or head[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
            from channel_sim.files.formats.mat73 import mat73_variables

            return mat73_variables(file, stack)
        if head[126:] in (b"IM", b"MI"):
            return mat5.mat5_variables(path)
    raise ValueError(
        f"not a problem file or an array of channels: it begins {head[:40]!r}. Write one with "
        "numpy.save or numpy.savez, or with save(..., '-v7') in MATLAB or Octave"
    )


def _npy_array(opened: Callable[[], IO[bytes]]) -> Array:
    """The array in the stream that `opened` gives. Only its header is read now."""
    with opened() as stream:
        is_first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        fix = "Save it as a plain array, padding short rows with zeros"
        return unusable("pickled Python objects, which are never loaded", fix)

    def load() -> NDArray[Any]:
        with opened() as stream:
            values = npy.read_array(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("there is more after the array. Was numpy.save called twice?")
        return values

    return Array(shape, dtype, load)
