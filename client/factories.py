"""Users' own code, named in a config as `module:factory`."""

import inspect
import pkgutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def extend_import_path(folders: Iterable[Path]) -> None:
    """Make users' modules importable. They come last, so a `server.py` there shadows nothing."""
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)


def call_factory(name: str, /, *arguments: Any, **options: Any) -> Any:
    """Import and call `name`. Whatever goes wrong in it becomes a ValueError that names it."""
    try:
        return pkgutil.resolve_name(name)(*arguments, **options)
    except Exception as error:
        raise ValueError(f"{name} failed: {type(error).__name__}: {error}") from error


def takes_argument(name: str, argument: str) -> bool:
    try:
        return argument in inspect.signature(pkgutil.resolve_name(name)).parameters
    except Exception:
        return False  # Calling it will say what is wrong.
