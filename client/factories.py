"""Calling a user's own code, which a config names as `module:factory`, and reporting its errors."""

import contextlib
import inspect
import pkgutil
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from client.packages import PACKAGES

_SOURCE = Path(__file__).parents[1]
_NOT_THE_USERS = Path(sysconfig.get_path("stdlib")), *(_SOURCE / package for package in PACKAGES)


class UserCodeError(ValueError):
    """A user's model, loss or data raised an error. The message gives its file and line."""


def extend_import_path(folders: Iterable[Path]) -> None:
    """Make users' modules importable. They come last, so a `server.py` there shadows nothing."""
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)


def call_factory(name: str, /, *arguments: Any, **options: Any) -> Any:
    """Import and call `name`. Whatever goes wrong in it becomes a ValueError that names it."""
    with running_user_code(name):
        return pkgutil.resolve_name(name)(*arguments, **options)


def takes_argument(name: str, argument: str) -> bool:
    """Whether the factory called `name` has a parameter called `argument`."""
    with running_user_code(name):
        return argument in inspect.signature(pkgutil.resolve_name(name)).parameters


@contextlib.contextmanager
def running_user_code(subject: str) -> Iterator[None]:
    """Turn any error into a UserCodeError that says that `subject` failed, where, and why."""
    try:
        yield
    except UserCodeError:
        raise
    except Exception as error:
        raise UserCodeError(f"{subject} failed: {describe_error(error)}") from error


def describe_error(error: BaseException) -> str:
    """One line with the error's kind, the last line of the user's code before it, and its text.

    The place comes before the text, which may be long and is cut short in a failed reply.
    """
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users_file(frame.filename)]
    place = f" in {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return f"{type(error).__name__}{place}: {' '.join(str(error).split())}"


@cache
def is_users_file(filename: str) -> bool:
    """Whether a file of code is neither fluidair's, nor Python's, nor an installed library's."""
    path = Path(filename)
    if {"site-packages", "dist-packages"}.intersection(path.parts):
        return False
    return not (filename.startswith("<frozen") or any(map(path.is_relative_to, _NOT_THE_USERS)))
