"""Parts given as Python objects. Each gets a `module:name`, for this process and its workers."""

import contextlib
import dataclasses
import hashlib
import inspect
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from pydantic import BaseModel

from channel_sim.schemes import BUILT_IN as BUILT_IN_SCHEMES
from configs.parts import Part

_FACTORIES: dict[str, Any] = {}
_GIVEN = re.compile(rf"{__name__}:((\w*)__[0-9a-f]{{8}}_\d+)")


def settings_for(part: Part, given: Any, whole: bool = False) -> dict[str, Any]:
    """The name and options that stand for `given`: a class, a function or a finished part.

    If it is to be `whole`, the name alone does.
    """
    registry, section = part.registry, part.key.partition(".")[0]
    if isinstance(given, type) or not (registry.method and registry.fits(given)):
        if not callable(given):
            raise ValueError(
                f"{part.key} = {given!r}: name a {registry.kind}, and put its options beside it"
            )
        return {part.key: _name_of(part, given, given)}
    fields = _plain_fields(given)
    if (
        fields is None
        or (whole and fields)
        or (section == "channel" and fields.keys() & registry.supplied)
    ):
        return {part.key: _name_of(part, given, partial(_itself, given))}
    options = {f"{section}.{name}": value for name, value in fields.items()}
    return {part.key: _name_of(part, type(given), type(given)), **options}


def _plain_fields(given: Any) -> dict[str, Any] | None:
    """The arguments that would make `given` again, if a config can hold them."""
    if isinstance(given, BaseModel):
        aliases = {name: field.alias for name, field in type(given).model_fields.items()}
        fields = {aliases.get(name) or name: value for name, value in given}
    elif dataclasses.is_dataclass(given):
        fields = {f.name: getattr(given, f.name) for f in dataclasses.fields(given) if f.init}
    else:
        return {} if type(given) in BUILT_IN_SCHEMES.values() else None
    plain = all(isinstance(value, bool | int | float | str | None) for value in fields.values())
    return fields if plain else None


def _name_of(part: Part, given: Any, factory: Any) -> str:
    origin = f"{getattr(given, '__module__', '')}:{getattr(given, '__name__', '')}"
    for name, source in part.registry.built_in.items():
        if source is given or source == origin:
            return name
    stem = re.sub(r"\W", "", getattr(given, "__name__", type(given).__name__))
    # A stored folder must not pass for the results of code that has been edited since.
    digest = hashlib.sha256(repr(list(_traits(given, set()))).encode()).hexdigest()[:8]
    # A class that is defined again, as in a notebook, is another part and gets another name.
    for name in (f"{stem}__{digest}_{n}" for n in count(1)):
        if _FACTORIES.setdefault(name, (given, factory))[0] is given:
            break
    return f"{__name__}:{name}"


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


def _itself(part: Any, /) -> Any:
    return part


def shown_name(name: str) -> str:
    """`name` as the user knows it: that of the class or function, if one was given."""
    return _GIVEN.sub(r"\2", name)


def names_in(*settings: Mapping[str, Any]) -> set[str]:
    """Those of the objects among the values of `settings`."""
    values = (str(value) for each in settings for value in each.values())
    return {match[1] for value in values if (match := _GIVEN.fullmatch(value))}


def packed(names: Iterable[str]) -> bytes:
    """The objects, for `unpack` in a worker. Raises ValueError for one that cannot travel."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps({name: __getattr__(name) for name in names}))
    except Exception as error:
        raise ValueError(f"a part cannot be sent to the worker processes: {error}") from error


def unpack(objects: bytes) -> None:
    _FACTORIES.update({name: (None, factory) for name, factory in pickle.loads(objects).items()})


def __getattr__(name: str) -> Any:
    if name not in _FACTORIES:
        raise AttributeError(
            f"{name} was given as a Python object in another process: "
            "give it again, or put it in a module and name it as module:name"
        )
    return _FACTORIES[name][1]
