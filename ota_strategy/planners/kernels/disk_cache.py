"""Compiled functions that are loaded from numba's cache, which another process fills.

Freshly compiled code rounds differently from the same code loaded from the cache, so a process
that compiled for itself would give other results than all later ones.
"""

import contextlib
import functools
import json
import logging
import pickle
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import config, event

from ota_strategy.files.private_folder import private_temporary_folder
from ota_strategy.planners.kernels.quick_load import skip_compiler_setup

_FILLER = (
    "import json, pkgutil, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"import {__name__} as cache; cache._GUARD.may_compile = True; "
    "pkgutil.resolve_name(sys.argv[2])()"
)


class _CacheMissError(Exception):
    pass


_DAMAGED = (pickle.UnpicklingError, EOFError, PermissionError)
_NOT_LOADED = (_CacheMissError, *_DAMAGED)


class CachedFunction:
    """`function`, compiled. `first_use` is a `module:name` whose call compiles all such."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], first_use: str):
        self._name = function.__qualname__
        self._first_use = first_use
        self._dispatcher = _dispatcher(function, options)
        folder = self._dispatcher.stats.cache_path
        self._folder = Path(folder) if folder else None
        if folder:
            skip_compiler_setup(self._dispatcher)
        _GUARD.entries.append(function)

    def __call__(self, *arguments: Any) -> Any:
        if not _GUARD.may_compile:
            with contextlib.suppress(*_NOT_LOADED):
                return self._dispatcher(*arguments)
            with self._alone():
                # Another process may have filled the cache while this one waited.
                with contextlib.suppress(*_NOT_LOADED):
                    return self._dispatcher(*arguments)
                self._fill_cache()
            with contextlib.suppress(*_NOT_LOADED):
                return self._dispatcher(*arguments)
            # Compiling here either works or shows why the other process failed.
            _GUARD.may_compile = True
        try:
            return self._dispatcher(*arguments)
        except _DAMAGED:
            for file in self._folder.glob(f"*.{self._name}-*.nb[ci]") if self._folder else ():
                file.unlink(missing_ok=True)
            return self._dispatcher(*arguments)

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._folder is not None:
                # Without a lock, as on some network disks, the work is merely done twice.
                with contextlib.suppress(OSError, NotImplementedError):
                    stack.enter_context(FileLock(self._folder / "compile.lock"))
            yield

    def _fill_cache(self) -> None:
        _announce(kept=self._folder is not None)
        if self._folder is not None and (python := _interpreter()):
            # The import system, too, passes over entries that are not text.
            path = json.dumps([entry for entry in sys.path if isinstance(entry, str)])
            command = [python, "-P", "-c", _FILLER, path, self._first_use]
            with contextlib.suppress(OSError):
                subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    # numba raises RuntimeError if it can write neither beside the source nor in the home.
    with contextlib.suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    settings: Any = config
    usual = settings.CACHE_DIR
    try:
        settings.CACHE_DIR = str(private_temporary_folder() / "numba")
        return numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):
        return numba.njit(**options)(function)
    finally:
        settings.CACHE_DIR = usual


def _interpreter() -> str | None:
    """A program that embeds Python may leave `sys.executable` empty."""
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    names = (f"bin/python{version}", "python.exe")
    beside = [str(Path(prefix, name)) for prefix in (sys.prefix, sys.base_prefix) for name in names]
    return next(filter(shutil.which, filter(None, [sys.executable, *beside])), None)


@functools.cache
def _announce(kept: bool) -> None:
    logging.getLogger("ota_strategy").info(
        "Compiling the planner: about half a minute, %s",
        "on the first use only" if kept else "every time: set NUMBA_CACHE_DIR to a writable folder",
    )


class _CompileGuard(event.Listener):
    """Stops a compilation as it starts. Loading from the cache raises no compile event."""

    def __init__(self) -> None:
        self.entries: list[Callable[..., Any]] = []
        self.may_compile = False

    def on_start(self, started: Any) -> None:
        if not self.may_compile and started.data["dispatcher"].py_func in self.entries:
            raise _CacheMissError

    def on_end(self, ended: Any) -> None:
        pass


_GUARD = _CompileGuard()
event.register("numba:compile", _GUARD)
