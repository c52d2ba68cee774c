"""Hashes a part that was given as a Python object, the same in every process.

A script or a notebook also holds the calls of fluidair, which are edited all the time. So only the
classes, functions and values that the part refers to are hashed, and not the whole file.

Values are read as they are stored, so a lazy module, mapping or proxy is never made to load. Only
an object's methods for pickling are called, since they say what its state is.
"""

import ast
import copyreg
import dataclasses
import dis
import functools
import gc
import hashlib
import inspect
import linecache
import sys
from collections.abc import Iterable, Iterator
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic import BaseModel

from configs.hashing.libraries import is_library, large_package
from configs.hashing.modules import imports_in, syntax_text

_UNSET = "a variable that has no value yet"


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
        if name := _module_name(value):
            self.modules.add(name)
            return [name]
        if not issubclass(type(value), FunctionType | type):
            return _instance_contents(value)
        self.definitions.append(value)
        if isinstance(value, type):
            module, closure, code = value.__module__, [], _class_contents(value)
        else:
            # A decorator's wrapper takes the __module__ of the function that it wraps.
            module = str(value.__globals__.get("__name__"))
            closure, code = [*_closure(value)], self._function_contents(value)
        if self._with_code and not is_library(module):
            self.modules.add(module)
        if _counts_by_name(module):
            return [value.__qualname__, *closure, module.partition(".")[0]]
        return [value.__qualname__, *closure, *(code if self._with_code else ())]

    def _function_contents(self, function: FunctionType) -> Iterator[Any]:
        text, imports = _body(function.__code__, function.__code__.co_filename)
        self.modules.update(imports)
        yield from (text, function.__defaults__, function.__kwdefaults__)
        attributes = {name for code in _nested(function.__code__) for name in code.co_names}
        for name in _global_names(function.__code__):
            yield (value := function.__globals__.get(name))
            if (module := _module_name(value)) and not _counts_by_name(module):
                members = _stored_dict(value) or {}
                used = filter(_is_ordinary, sorted(attributes & members.keys()))
                yield from (members[attribute] for attribute in used)


def _counts_by_name(module: str) -> bool:
    """Whether the module's classes and functions are not followed. Its files may still count."""
    return is_library(module) or large_package(module) is not None


def _module_name(value: Any) -> str | None:
    # `isinstance` would ask the value for its `__class__`, which makes a proxy load.
    is_module = issubclass(type(value), ModuleType)
    return (_stored_dict(value) or {}).get("__name__") if is_module else None


def _closure(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield _UNSET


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
        # From Python 3.14 a class's annotations are a function, which refers to its line number.
        if _is_ordinary(name) or (_is_written(member, kind) and not name.startswith("__annotate_")):
            yield name, member
    if issubclass(kind, BaseModel):
        yield [(name, f.default, f.default_factory) for name, f in kind.model_fields.items()]
    elif inspect.getattr_static(kind, "__dataclass_fields__", None) is not None:
        yield [(f.name, f.default, f.default_factory) for f in dataclasses.fields(kind)]


def _is_written(member: Any, kind: type) -> bool:
    """Whether a special member stands in the class's source. Those added depend on the Python."""
    code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
    return isinstance(code, CodeType) and code.co_qualname.startswith(kind.__qualname__)


def _instance_contents(value: Any) -> Iterable[Any]:
    if type(value) is MappingProxyType:
        # The mapping behind it may be lazy, and only the garbage collector hands that out.
        (value,) = gc.get_referents(value)
    if issubclass(type(value), BaseModel):
        return type(value), vars(value), value.model_extra, value.__pydantic_private__
    if _may_be_lazy(value):
        return _as_stored(value)
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Tensor) and value.layout is torch.strided:
        # A pickled tensor holds its address in memory.
        entries = value.detach().cpu().resolve_conj().contiguous().flatten().view(torch.uint8)
        return str(value.dtype), tuple(value.shape), value.requires_grad, entries.numpy()
    if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, value.tobytes()
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod) or (
        callable(value) and "__wrapped__" in (_stored_dict(value) or ())
    ):
        return type(value), value.__wrapped__
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        pieces = [recipe] if isinstance(recipe, str) else recipe
        return type(value), *(list(each) if isinstance(each, Iterator) else each for each in pieces)
    except Exception:
        # Such as a lock or an open file, which says nothing about the results.
        return _as_stored(value)


def _may_be_lazy(value: Any) -> bool:
    """Whether pickling would read the object's attributes or entries through its own code."""
    hooks = ["__getattribute__", "__class__"]
    if issubclass(type(value), dict | list):
        hooks += ["items", "__iter__"]
    if any(held is _UNSET for _, held in _slots(value)):
        hooks += ["__getattr__"]
    members = (vars(base).get(hook) for base in type(value).__mro__ for hook in hooks)
    return any(type(member) in (FunctionType, property) for member in members)


def _as_stored(value: Any) -> Iterator[Any]:
    """The object's class, attributes and entries, read without running any of its code."""
    yield from (type(value), _stored_dict(value), *_slots(value))
    if issubclass(type(value), dict):
        yield from dict.items(value)
    elif issubclass(type(value), list):
        yield from list.copy(value)


def _stored_dict(value: Any) -> dict[str, Any] | None:
    """The object's `__dict__`, if it has one that no code of its own stands in for."""
    for base in type(value).__mro__:
        holder = vars(base).get("__dict__")
        if isinstance(holder, GetSetDescriptorType | MemberDescriptorType):
            return cast(dict[str, Any], holder.__get__(value))
    return None


def _slots(value: Any) -> Iterator[tuple[str, Any]]:
    bases = (vars(base) for base in type(value).__mro__ if "__slots__" in vars(base))
    for name, slot in (member for base in bases for member in base.items()):
        if type(slot) is MemberDescriptorType:
            try:
                yield name, slot.__get__(value)
            except AttributeError:
                yield name, _UNSET


def _is_ordinary(name: str) -> bool:
    return not (name.startswith("__") and name.endswith("__")) and name != "_abc_impl"
