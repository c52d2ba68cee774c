"""Parts given as Python objects. Each gets a `module:name`, for this process and its workers."""

import contextlib
import dataclasses
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from itertools import count, filterfalse
from typing import Any

from pydantic import BaseModel

from channel_sim.schemes import BUILT_IN as BUILT_IN_SCHEMES
from configs.fingerprint import fingerprint
from configs.outline import outline
from configs.parts import Part

# Stored configs name their objects as members of this module, by its first name.
_MODULE = "configs.given"
_FACTORIES: dict[str, Any] = {}
_IN_USE: set[str] = set()
_INSIDE = ContextVar("inside using_parts", default=False)
_MARKS_BEFORE_USE: dict[str, str] = {}
_GIVEN = re.compile(
    rf"{_MODULE}:(?P<name>(?P<short>(?P<stem>\w*)__[0-9a-f]{{8}}_\d+)"
    r"(?:_(?P<mark>[0-9a-f]{12}))?)"
)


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
    start = f"{stem}__{outline(given)}"
    # A class that is defined again, as in a notebook, is another object and gets another name.
    for number in count(1):
        if _FACTORIES.setdefault(f"{start}_{number}", (given, factory))[0] is given:
            break
    name = f"{start}_{number}_{_mark(given, number)}"
    _FACTORIES[name] = given, factory
    _IN_USE.add(name)
    return f"{_MODULE}:{name}"


def _mark(given: Any, number: int) -> str:
    """So that a stored folder does not pass for the results of code that has been edited since."""
    digest, whole = fingerprint(given)
    # What cannot be looked into may differ from one object to the next.
    mark = fingerprint((digest, None if whole else number)).digest[:12]
    return _MARKS_BEFORE_USE.get(mark, mark)


def _marks(name: str) -> tuple[str, str]:
    """The mark in a name that this process gave, and the one that its object has now."""
    *_, number, mark = name.split("_")
    return mark, _mark(_FACTORIES[name][0], int(number))


def _is_marked(name: str) -> bool:
    match = _GIVEN.fullmatch(f"{_MODULE}:{name}")
    return bool(match and match["mark"])


def _has_changed(name: str) -> bool:
    before, now = _marks(name)
    return before != now


@contextlib.contextmanager
def using_parts(names: Iterable[str] = ()) -> Iterator[None]:
    """What a part changes while it runs, such as a cache of its own, does not count as an edit.

    That holds for the parts that are given inside the block, and for `names`, given before it.
    """
    if _INSIDE.get():
        yield
        return
    known = set(filter(_is_marked, _FACTORIES.keys() & names))
    _IN_USE.intersection_update(known)
    _IN_USE.update(filterfalse(_has_changed, known - _IN_USE))
    token = _INSIDE.set(True)
    try:
        yield
    finally:
        _INSIDE.reset(token)
        while _IN_USE:
            before, after = _marks(_IN_USE.pop())
            _MARKS_BEFORE_USE[after] = before


def _itself(part: Any, /) -> Any:
    return part


def shown_name(name: str) -> str:
    """`name` as the user knows it: that of the class or function, if one was given."""
    return _GIVEN.sub(r"\g<stem>", name)


def is_same_part(stored: Any, asked: Any) -> bool:
    """Whether both name objects of the same code and values."""
    old, new = _GIVEN.fullmatch(str(stored)), _GIVEN.fullmatch(str(asked))
    if not (old and new):
        return False
    groups = ("stem", "mark") if old["mark"] and new["mark"] else ("short",)
    return old.group(*groups) == new.group(*groups)


def check_unchanged(names: Iterable[str]) -> None:
    """Raises ValueError if an object, or a value that it uses, has changed since it was named."""
    for name in filter(_is_marked, set(map(_known_as, names)) - _IN_USE):
        if _has_changed(name):
            raise ValueError(edited(f"{_MODULE}:{name}"))
        _IN_USE.add(name)


def edited(name: str) -> str:
    return f"{shown_name(name)}, or a value that it uses, has changed"


def names_in(*settings: Mapping[str, Any]) -> set[str]:
    """Those of the objects among the values of `settings`."""
    values = (str(value) for each in settings for value in each.values())
    return {match["name"] for value in values if (match := _GIVEN.fullmatch(value))}


def packed(names: Iterable[str]) -> bytes:
    """The objects, for `unpack` in a worker. Raises ValueError for one that cannot travel."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps({name: __getattr__(name) for name in names}))
    except Exception as error:
        raise ValueError(f"a part cannot be sent to the worker processes: {error}") from error


def unpack(objects: bytes) -> None:
    _FACTORIES.update({name: (None, factory) for name, factory in pickle.loads(objects).items()})


def _known_as(name: str) -> str:
    """The name in this process of the part that a folder may have stored as `name`."""
    if name in _FACTORIES:
        return name
    for known in reversed(_FACTORIES):
        if _is_marked(known) and is_same_part(f"{_MODULE}:{name}", f"{_MODULE}:{known}"):
            return known
    raise AttributeError(
        f"{name} was given as a Python object in another process, or has changed since: "
        "give it again as it was, or put it in a module and name it as module:name"
    )


def __getattr__(name: str) -> Any:
    return _FACTORIES[_known_as(name)][1]
