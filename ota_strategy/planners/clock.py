"""A clock that stands still while code is imported, compiled or loaded from numba's cache.

A planner loads its code when it first needs it, and that may take a hundred times as long as the
plan. What it needs depends on the problem, so it cannot be loaded beforehand.
"""

import builtins
import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any


class _Clock(threading.local):
    """One thread's clock. Pauses may be nested, as imports are."""

    _pauses = 0
    _paused_at = 0.0
    _left_out = 0.0

    def now(self) -> float:
        return (self._paused_at if self._pauses else time.perf_counter()) - self._left_out

    def pause(self) -> None:
        if not self._pauses:
            self._paused_at = time.perf_counter()
        self._pauses += 1

    def resume(self) -> None:
        if self._pauses == 1:
            self._left_out += time.perf_counter() - self._paused_at
        # A thread may have been compiling since before the clock listened to numba.
        self._pauses = max(self._pauses - 1, 0)


_clock = _Clock()


@contextlib.contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yield a function that gives the seconds since the block began, without loading."""
    _listen_to_numba()
    with _imports_left_out():
        started = _clock.now()
        yield lambda: _clock.now() - started


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Leave the block's time out of this thread's stopwatches."""
    _clock.pause()
    try:
        yield
    finally:
        _clock.resume()


class _UntimedImport:
    """Stands in for `builtins.__import__`, since Python has no event for the end of an import."""

    def __init__(self, plain: Callable[..., Any]) -> None:
        self._plain = plain

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        with loading():
            module = self._plain(*arguments, **options)
            _listen_to_numba()
        return module


@contextlib.contextmanager
def _imports_left_out() -> Iterator[None]:
    plain = builtins.__import__
    if isinstance(plain, _UntimedImport):
        yield
        return
    builtins.__import__ = _UntimedImport(plain)
    try:
        yield
    finally:
        builtins.__import__ = plain


def _listen_to_numba() -> None:
    """Pause for numba too, once it has been imported whole. Many planners do without it."""
    numba: Any = sys.modules.get("numba")
    if hasattr(numba, "__all__"):
        _register(numba.core.event)
        # numba would do this before its first function, with no event. It does it only once.
        numba.core.entrypoints.init_all()


@functools.cache
def _register(event: Any) -> None:
    class Pauses(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _clock.pause()

        def on_end(self, _: object) -> None:
            _clock.resume()

    # numba holds this lock both to compile and to load from its cache.
    event.register("numba:compiler_lock", Pauses())
