"""The first digest in a given part's name. It sees less than a fingerprint does.

Folders stored without fingerprints are recognised by it, so what it sees must not change.
"""

import contextlib
import hashlib
import inspect
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np


def outline(part: Any) -> str:
    return hashlib.sha256(repr(list(_traits(part, set()))).encode()).hexdigest()[:8]


def _traits(value: Any, seen: set[int]) -> Iterator[Any]:
    """The code and plain values that a part is made of, but not where in a file they stand."""
    if isinstance(value, bool | int | float | complex | str | bytes | None):
        yield value
        return
    if id(value) in seen:
        return
    seen.add(id(value))
    inner: Iterable[Any] = ()
    if inspect.iscode(value):
        inner = value.co_code, *value.co_names, *value.co_consts
    elif inspect.isfunction(value):
        inner = [value.__code__, *(value.__defaults__ or ())]
        with contextlib.suppress(ValueError):
            used = inspect.getclosurevars(value)
            # The functions of other modules are not the part's own code.
            names = [v for _, v in sorted(used.globals.items()) if _is_from(v, value.__module__)]
            inner = [*inner, *used.nonlocals.values(), *names]
    elif isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, partial):
        inner = value.func, *value.args, *value.keywords.values()
    elif isinstance(value, list | tuple):
        inner = value
    elif isinstance(value, type):
        inner = [member for name, member in vars(value).items() if name[0] != "_"]
        inner.append(vars(value).get("__init__"))
    elif len(seen) == 1:
        inner = type(value), *getattr(value, "__dict__", {}).values()
    for each in inner:
        yield from _traits(each, seen)


def _is_from(value: Any, module: str) -> bool:
    return getattr(value, "__module__", module) == module
