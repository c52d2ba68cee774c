"""The objects that a user's model, loss or data set holds, or that its code refers to."""

import contextlib
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from client.factories import is_users_file
from client.seeding import is_generator

_VALUES = (type(None), int, float, complex, str, bytes, np.generic)
_CODE = (type, FunctionType, MethodType, BuiltinMethodType, partial, ModuleType)
# Objects from these modules belong to the process, and their insides are left alone.
_PLUMBING = (
    *("logging.", "threading.", "queue.", "multiprocessing.", "concurrent.", "asyncio."),
    *("io.", "_io.", "tempfile.", "socket.", "pathlib.", "typing.", "tqdm.", "tensorboard."),
    *("torch.utils.tensorboard.", "torch._dynamo.", "torch._inductor.", "torch._ops."),
)


def reachable(root: object, through_code: bool = False) -> dict[int, Any]:
    """`root` and all that it holds at any depth, by id, in an order that is the same each time.

    An object's attributes are among them as one dict. With `through_code`, the search also enters
    the user's functions and classes: their closures, class attributes and the globals they name.
    """
    found: dict[int, Any] = {}
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if id(value) in found or isinstance(value, _VALUES) or _is_plumbing(value):
            continue
        if not isinstance(value, _CODE):
            found[id(value)] = value
            waiting += _held_by(value)
        elif through_code:
            found[id(value)] = value
            waiting += _named_by(value)
    return found


def generators_in(root: object) -> list[Any]:
    """The random generators that `root` holds or that its code refers to."""
    return [*filter(is_generator, reachable(root, through_code=True).values())]


def slot_values(value: object) -> dict[MemberDescriptorType, Any]:
    """What is in each of an object's `__slots__` that is set."""
    values = {}
    for slot in slots_of(value):
        with contextlib.suppress(AttributeError):
            values[slot] = slot.__get__(value)
    return values


def slots_of(value: object) -> list[MemberDescriptorType]:
    """The `__slots__` of an object's class and of its bases."""
    tables = (vars(base) for base in type(value).__mro__ if "__slots__" in vars(base))
    return [v for table in tables for v in table.values() if type(v) is MemberDescriptorType]


def _held_by(value: Any) -> Iterator[Any]:
    yield type(value)
    yield from slot_values(value).values()
    if type(value).__dictoffset__:
        yield vars(value)
    if isinstance(value, dict):
        # A subclass may load its entries only when they are asked for.
        yield from dict.values(value)
    elif isinstance(value, list | tuple | deque | set | frozenset):
        yield from value
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from value.flat
    elif isinstance(value, CellType):
        with contextlib.suppress(ValueError):
            yield value.cell_contents
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    else:
        yield from tensor_hooks(value)


def tensor_hooks(value: object) -> list[dict[int, Any]]:
    """The tables of a tensor's hooks. PyTorch makes each when the first hook is registered."""
    import torch

    if not isinstance(value, torch.Tensor):
        return []
    tables = value._backward_hooks, value._post_accumulate_grad_hooks
    return [table for table in tables if table is not None]


def _named_by(code: Any) -> Iterable[Any]:
    if isinstance(code, partial):
        return code.func, *code.args, *code.keywords.values()
    if isinstance(code, MethodType | BuiltinMethodType):
        return code.__self__, getattr(code, "__func__", None)
    if isinstance(code, type) and _is_users_module(sys.modules.get(code.__module__)):
        own = (v for name, v in vars(code).items() if callable(v) or not name.startswith("__"))
        return *code.__bases__, *own
    if isinstance(code, FunctionType):
        return _used_by(code)
    return ()


def _used_by(function: FunctionType) -> Iterator[Any]:
    yield getattr(function, "__wrapped__", None)
    code = function.__code__
    if not is_users_file(code.co_filename):
        return
    # Python adds the cell `__class__` for `super()`.
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    yield from (cell for name, cell in cells if name != "__class__")
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    names = _names_in(code)
    for value in map(function.__globals__.get, names):
        is_module = isinstance(value, ModuleType) and _is_users_module(value)
        yield from map(vars(value).get, names) if is_module else [value]


def _names_in(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _is_users_module(module: ModuleType | None) -> bool:
    if file := getattr(module, "__file__", None):
        return is_users_file(file)
    return module is None or module.__name__ == "__main__"


def _is_plumbing(value: object) -> bool:
    kind = type(value)
    # A compiled model is a Module from one of those modules, and holds the user's.
    return f"{kind.__module__}.".startswith(_PLUMBING) and not hasattr(kind, "named_modules")
