"""Functions that a child process compiles into numba's disk cache, and that are loaded from there.

Freshly compiled code rounds differently from the same code loaded from the cache. A process that
compiled for itself would therefore make other plans than every later process.
"""

import contextlib
import functools
import logging
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event

from ota_strategy.files.private_folder import private_temporary_folder
from ota_strategy.planners.clock import loading

# The kernels' loops are short. By default LLVM unrolls them for long ones, which makes them a tenth
# slower and takes a third longer to compile. Its options are global, so only the child sets them.
# It makes many small objects and soon ends, so it collects no garbage.
_CHILD_PROGRAM = """
import gc, pickle, pkgutil, sys, llvmlite.binding
gc.disable()
for option in ("-force-vector-interleave=1", "-unroll-runtime=false"):
    llvmlite.binding.set_option("", option)
sys.path[:], name = pickle.load(sys.stdin.buffer)
pkgutil.resolve_name(name).compile_here(pickle.load(sys.stdin.buffer))
"""


class _NotCachedError(Exception):
    pass


# What numba raises for a cache file that is cut short or belongs to another user.
_DAMAGED = (pickle.UnpicklingError, EOFError, PermissionError)
_NOT_LOADED = (_NotCachedError, *_DAMAGED)


class CachedFunction(event.Listener):
    """A compiled function. It must be kept in its module under the function's own name."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._dispatcher = function, _dispatcher(function, options)
        folder = self._dispatcher.stats.cache_path
        self._folder = Path(folder) if folder else None
        self._may_compile = False
        event.register("numba:compile", self)

    def __call__(self, *arguments: Any) -> Any:
        """Call the function, after having it compiled if the cache does not hold it."""
        with contextlib.suppress(*_NOT_LOADED):
            return self._dispatcher(*arguments)
        with loading():
            self._make_available(tuple(map(numba.typeof, arguments)))
        return self._dispatcher(*arguments)

    def _make_available(self, types: tuple[Any, ...]) -> None:
        if self._folder is None:
            _announce("every time: set NUMBA_CACHE_DIR to a writable folder")
        else:
            with contextlib.ExitStack() as stack:
                # Some network disks have no locks. Processes then merely repeat each other's work.
                with contextlib.suppress(OSError, NotImplementedError):
                    stack.enter_context(FileLock(self._folder / "compile.lock"))
                if not self._loads(types):
                    _announce("on the first use only")
                    self._compile_in_child(types)
        # If the child has failed, compiling here either works or shows the reason.
        if not self._loads(types):
            self.compile_here(types)

    def compile_here(self, types: tuple[Any, ...]) -> None:
        """Compile for these argument types in this process, and replace damaged cache files."""
        self._may_compile = True
        try:
            self._dispatcher.compile(types)
        except _DAMAGED:
            pattern = f"*.{self._function.__qualname__}-*.nb[ci]"
            for file in self._folder.glob(pattern) if self._folder else ():
                file.unlink(missing_ok=True)
            self._dispatcher.compile(types)

    def on_start(self, compilation: Any) -> None:
        """Stop numba from compiling this function here. Loading raises no such event."""
        if compilation.data["dispatcher"] is self._dispatcher and not self._may_compile:
            raise _NotCachedError

    def on_end(self, compilation: Any) -> None:
        """Do nothing; numba requires this method."""

    def _loads(self, types: tuple[Any, ...]) -> bool:
        try:
            self._dispatcher.compile(types)
        except _NOT_LOADED:
            return False
        return True

    def _compile_in_child(self, types: tuple[Any, ...]) -> None:
        name = f"{self._function.__module__}:{self._function.__name__}"
        request = pickle.dumps((sys.path, name)) + pickle.dumps(types)
        # A program that embeds Python may have no `sys.executable` to start.
        with contextlib.suppress(OSError):
            command = [sys.executable or "", "-P", "-c", _CHILD_PROGRAM]
            subprocess.run(command, input=request, capture_output=True)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`function` under numba, cached in its usual place, a temporary folder, or nowhere."""
    # numba raises RuntimeError if it can write neither beside the source nor in the home folder.
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = str(private_temporary_folder() / "numba")
        return numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):
        return numba.njit(**options)(function)
    finally:
        settings.CACHE_DIR = usual


@functools.cache
def _announce(how_often: str) -> None:
    logger = logging.getLogger("ota_strategy")
    logger.info("Compiling the planner: under a minute, %s", how_often)
