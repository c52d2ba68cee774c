"""Keeps Python's garbage collector from the libraries' objects, in a process that is ours alone.

Torch, numba, pandas and Matplotlib make about a million objects that live to the end. Looking
through them all, several times as they load and again at the exit, is a third of a short command.
"""

import atexit
import gc
import sys
from types import ModuleType

from client.factories import is_users_file

# A full collection comes after so many of the middle generation. Python's own number is 10.
_BETWEEN_FULL_COLLECTIONS = 200


def collect_less() -> None:
    """Make full collections rare, and skip that of the exit. Young garbage goes as soon as ever."""
    gc.set_threshold(*gc.get_threshold()[:2], _BETWEEN_FULL_COLLECTIONS)
    atexit.register(_skip_last_collection)


def _skip_last_collection() -> None:
    # That collection closes the files that a user's module has left open, and so writes them out.
    modules = (m for name, m in list(sys.modules.items()) if name != "__main__")
    files = (vars(module).get("__file__") for module in modules if isinstance(module, ModuleType))
    if not any(map(is_users_file, filter(None, files))):
        gc.freeze()
