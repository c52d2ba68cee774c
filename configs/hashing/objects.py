"""Hashes a part that was given as a Python object, the same in every process.

A script or a notebook also holds the calls of fluidair, which are edited all the time. So only the
classes, functions and values that the part refers to are hashed, and not the whole file.
"""

import ast
import copyreg
import dataclasses
import dis
import functools
import hashlib
import inspect
import linecache
import pickle
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from configs.hashing.modules import imports_in, is_library, syntax_text


class ObjectHash(NamedTuple):
    """The hashes of one object, and where its code comes from.

    Attributes
    ----------
    state
        The hash of its own values: attributes, or the variables of a closure.
    code
        The hash of its classes and functions, and of the global values that they use.
    modules
        The names of the modules that define them or that they import.
    """

    state: str
    code: str
    modules: frozenset[str]


def hash_object(part: Any) -> ObjectHash:
    """The hashes of a class, a function or an instance. Installed libraries count by name."""
    values, code = _Hasher(with_code=False), _Hasher(with_code=True)
    state = values.digest(part).hex()
    return ObjectHash(state, code.digest(values.definitions).hex(), frozenset(code.modules))


class _Hasher:
    """Follows a value's references. Without code, classes and functions are only collected."""

    def __init__(self, with_code: bool) -> None:
        self.definitions: list[Any] = []
        self.modules: set[str] = set()
        self._with_code = with_code
        # Each value is kept alive here, or a later one could take its id.
        self._known: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in (bool, int, float, complex, str, type(None)):
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) is bytes:
            return hashlib.sha256(b"bytes" + value).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"
            digests = b"".join(map(self.digest, (type(value).__name__, *self._contents(value))))
            self._known[id(value)] = value, hashlib.sha256(digests).digest()
        return self._known[id(value)][1]

    def _contents(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if not isinstance(value, FunctionType | type):
            return _instance_contents(value)
        self.definitions.append(value)
        if isinstance(value, type):
            module, closure, code = value.__module__, [], _class_contents(value)
        else:
            # A decorator's wrapper takes the __module__ of the function that it wraps.
            module = str(value.__globals__.get("__name__"))
            closure, code = [*_closure(value)], self._function_contents(value)
        if is_library(module):
            return [value.__qualname__, *closure, module.partition(".")[0]]
        if self._with_code:
            self.modules.add(module)
        return [value.__qualname__, *closure, *(code if self._with_code else ())]

    def _function_contents(self, function: FunctionType) -> Iterator[Any]:
        text, imports = _body(function.__code__, function.__code__.co_filename)
        self.modules.update(imports)
        yield from (text, function.__defaults__, function.__kwdefaults__)
        attributes = {name for code in _nested(function.__code__) for name in code.co_names}
        for name in _global_names(function.__code__):
            yield (value := function.__globals__.get(name))
            if isinstance(value, ModuleType) and not is_library(value.__name__):
                used = filter(_is_ordinary, sorted(attributes & vars(value).keys()))
                yield from (vars(value)[attribute] for attribute in used)


def _closure(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield "a variable that has no value yet"


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _global_names(code: CodeType) -> list[str]:
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return sorted(filter(_is_ordinary, names))


@functools.cache
def _body(code: CodeType, file: str) -> tuple[str, tuple[str, ...]]:
    """A function's source as text, and its imports. It is cached, as the file may change later."""
    linecache.checkcache(file)
    try:
        nodes = list(ast.walk(ast.parse("".join(linecache.getlines(file)))))
    except SyntaxError:
        nodes = []
    found = [
        node
        for node in nodes
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]
    if len(found) == 1:
        return syntax_text([found[0].args, found[0].body]), (*imports_in(found[0]),)
    # Python keeps no source for `exec` or its own prompt, and two lambdas may share a line.
    steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
    imports = (step.argval for step in steps if step.opname == "IMPORT_NAME")
    return ascii([(step.opname, _argument(step.argval)) for step in steps]), (*imports,)


def _argument(value: Any) -> Any:
    """An instruction's argument, without the addresses and set orders that vary by process."""
    if isinstance(value, frozenset):
        return sorted(map(ascii, value))
    return value.co_name if isinstance(value, CodeType) else value


def _class_contents(kind: Any) -> Iterator[Any]:
    yield kind.__bases__
    for name, member in vars(kind).items():
        code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
        # The special members that Python and dataclasses add depend on Python's version.
        is_written = isinstance(code, CodeType) and code.co_qualname.startswith(kind.__qualname__)
        # From Python 3.14 a class's annotations are a function, which refers to its line number.
        if (is_written and not name.startswith("__annotate_")) or _is_ordinary(name):
            yield name, member
    if issubclass(kind, BaseModel):
        yield [(name, f.default, f.default_factory) for name, f in kind.model_fields.items()]
    elif dataclasses.is_dataclass(kind):
        yield [(f.name, f.default, f.default_factory) for f in dataclasses.fields(kind)]


def _instance_contents(value: Any) -> Iterable[Any]:
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor) and value.layout is torch.strided:
        # A pickled tensor holds its address in memory.
        entries = value.detach().cpu().resolve_conj().contiguous().flatten().view(torch.uint8)
        return str(value.dtype), tuple(value.shape), value.requires_grad, entries.numpy()
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, value.tobytes()
    if type(value) in (dict, MappingProxyType):
        return list(value.items())
    if isinstance(value, BaseModel):
        return type(value), vars(value), value.model_extra, value.__pydantic_private__
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod) or (
        callable(value) and "__wrapped__" in getattr(value, "__dict__", ())
    ):
        return type(value), value.__wrapped__
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PicklingError):
        # Such as a lock or an open file, which says nothing about the results.
        return type(value), getattr(value, "__dict__", None)
    pieces = [recipe] if isinstance(recipe, str) else recipe
    return type(value), *(list(each) if isinstance(each, Iterator) else each for each in pieces)


def _is_ordinary(name: str) -> bool:
    return not (name.startswith("__") and name.endswith("__")) and name != "_abc_impl"
