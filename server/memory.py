"""Remedies for what Python's garbage collector and C's allocator cost a run. No result changes.

Torch, numba, pandas and Matplotlib make about a million objects that live to the end. Looking
through them all, as they load, between rounds of many users and at the exit, would be a third of
a short command.
"""

import atexit
import contextlib
import ctypes
import gc
import io
import platform
import sys
from collections.abc import Iterator
from types import ModuleType

from client.factories import is_users_file

# A full collection comes after so many of the middle generation. Python's own number is 10.
_BETWEEN_FULL_COLLECTIONS = 200
# From this size on, glibc takes a block from the system, however much it has free.
_NEVER_REUSING_BYTES = 32 * 2**20


@contextlib.contextmanager
def rare_full_collections() -> Iterator[None]:
    """In the block, old objects are seldom looked through. Young garbage goes as soon as ever."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, max(old, _BETWEEN_FULL_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


def skip_last_collection() -> None:
    """Have this process end without a full collection, where nothing depends on that.

    It would finalise the objects of a user's module, and write out the files that are left open.
    """
    atexit.register(_freeze)


def make_room_for(size: int) -> None:
    """Give freed memory back to the system, if blocks of `size` bytes could not reuse it.

    glibc keeps what a pass through a large model has freed, which is some hundred megabytes.
    """
    if size >= _NEVER_REUSING_BYTES and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _freeze() -> None:
    # Triton, which torchvision may import, would print a list of the objects that were left.
    if not ("triton" in sys.modules or _has_users_module() or _has_file_to_write()):
        gc.freeze()


def _has_users_module() -> bool:
    # The command's own script is among them, and multiprocessing gives it a second name.
    modules = [each for each in list(sys.modules.values()) if each is not sys.modules["__main__"]]
    files = (vars(module).get("__file__") for module in modules if isinstance(module, ModuleType))
    return any(map(is_users_file, filter(None, files)))


def _has_file_to_write() -> bool:
    """Whether a file other than the standard streams is still open for writing."""
    files = [each for each in gc.get_objects() if type(each) is io.FileIO]
    return any(not file.closed and file.writable() and file.fileno() > 2 for file in files)
