"""A digest of a part's code and of the values that it uses, the same in every process.

Installed libraries count by name. Where in a file the code stands does not count.
"""

import contextlib
import copyreg
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

_PLAIN = (bool, int, float, complex, str, type(None))
_OURS = ("channel_sim", "client", "configs", "fluidair", "ota_strategy", "server")
_INSTALLED = ("site-packages", "dist-packages")


class Fingerprint(NamedTuple):
    """It is not `whole` if some value could not be looked into, such as an open file."""

    digest: str
    whole: bool


def fingerprint(part: Any) -> Fingerprint:
    walk = _Walk()
    return Fingerprint(walk.digest(part).hex(), walk.whole)


class _Walk:
    def __init__(self) -> None:
        self.whole = True
        # Each value is held, or a later one could take its id.
        self._known: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) is bytes:
            return hashlib.sha256(b"bytes" + value).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"
            total = hashlib.sha256(type(value).__name__.encode())
            try:
                for piece in self._pieces(value):
                    total.update(self.digest(piece))
            except Exception:
                self.whole = False
            self._known[id(value)] = value, total.digest()
        return self._known[id(value)][1]

    def _pieces(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, value.co_consts, value.co_varnames
        if isinstance(value, FunctionType):
            return _function_pieces(value)
        if isinstance(value, type):
            return _class_pieces(value)
        return _object_pieces(value)


def _function_pieces(function: FunctionType) -> Iterator[Any]:
    yield function.__qualname__
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # Its variable has no value yet.
            yield cell.cell_contents
    yield function.__defaults__, function.__kwdefaults__
    if _is_library(module := function.__globals__.get("__name__")):
        yield module
        return
    yield function.__code__
    yield {name: value for name, value in vars(function).items() if not _is_special(name)}
    yield from _named_in(function.__globals__, sorted(_names(function.__code__)), [])


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return {name for name in set(code.co_names).union(*inner) if not _is_special(name)}


def _named_in(scope: Mapping[str, Any], names: list[str], seen: list[Any]) -> Iterator[Any]:
    """The values of `names`, in `scope` and in those of the user's own modules among them."""
    for name in filter(scope.__contains__, names):
        yield name, (value := scope[name])
        if isinstance(value, ModuleType) and value not in seen and not _is_library(value.__name__):
            seen.append(value)
            yield from _named_in(vars(value), names, seen)


def _class_pieces(kind: type) -> Iterator[Any]:
    yield kind.__qualname__
    if _is_library(kind.__module__):
        yield kind.__module__
        return
    yield kind.__bases__
    for name, member in vars(kind).items():
        is_method = isinstance(member, FunctionType | staticmethod | classmethod)
        if is_method or not (_is_special(name) or name == "_abc_impl"):
            yield name, member
    if issubclass(kind, BaseModel):
        yield {name: (f.default, f.default_factory) for name, f in kind.model_fields.items()}
        yield kind.__private_attributes__


def _object_pieces(value: Any) -> Iterator[Any]:
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor):
        # Pickled, a tensor holds its address.
        entries = value.detach().cpu().contiguous().flatten().view(torch.uint8).numpy()
        yield from (str(value.dtype), tuple(value.shape), value.requires_grad, entries)
    elif type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        yield from (str(value.dtype), value.shape, value.tobytes())
    elif type(value) is dict or isinstance(value, type(type.__dict__)):
        yield from value.items()
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, cached_property):
        yield value.func
    elif inspect.ismethod(value):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, staticmethod | classmethod) or (
        callable(value) and "__wrapped__" in getattr(value, "__dict__", ())
    ):
        yield from (type(value), value.__wrapped__)
    elif not (inspect.ismemberdescriptor(value) or inspect.isgetsetdescriptor(value)):
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        yield type(value)
        for piece in [recipe] if isinstance(recipe, str) else recipe:
            yield list(piece) if isinstance(piece, Iterator) else piece


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package in _OURS or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and any(folder in _INSTALLED for folder in Path(file).parts)
