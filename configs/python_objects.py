"""Parts given as Python objects. Each gets a `module:name`, so that a config can refer to it."""

import dataclasses
import inspect
import pickle
import re
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from pydantic import BaseModel

from channel_sim.schemes import BUILT_IN as BUILT_IN_SCHEMES
from client.datasets.own.tables import as_factory
from configs.hashing.objects import ObjectHash, hash_object
from configs.parts import METRICS, Part
from configs.sections import option_key

# A config names an object as a member of this module.
_MODULE = __name__
_NAME = re.compile(r"configs\.python_objects:(?P<stem>\w*)__[0-9a-f]{8}_\d+")


@dataclasses.dataclass
class _Entry:
    """An object, the factory that stands for it, and its hash when it was last given or used.

    `after_use` is its hash when its last run ended, which differs if it keeps a cache or a count.
    """

    part: Any
    factory: Any
    hash: ObjectHash
    after_use: ObjectHash | None = None
    is_copy: bool = False


_ENTRIES: dict[str, _Entry] = {}


class _InstanceFactory:
    """Returns the user's own instance. Its `fields` are its options, which a config shows."""

    def __init__(self, instance: Any, fields: Mapping[str, Any]) -> None:
        self.instance, self.fields = instance, fields
        kind = inspect.Parameter.KEYWORD_ONLY
        options = [inspect.Parameter(name, kind, default=value) for name, value in fields.items()]
        self.__signature__ = inspect.Signature(options)

    def __call__(self, /, **options: Any) -> Any:
        changed = [name for name, value in options.items() if value != self.fields[name]]
        if not changed:
            return self.instance
        if not _is_as_built(self.instance, self.fields):
            raise ValueError(
                f"{changed[0]} cannot be set, because this object holds more than its arguments "
                "and is used as it is. Set it on the object, or give the class"
            )
        return type(self.instance)(**{**self.fields, **options})


def settings_for(part: Part, given: Any, whole: bool = False) -> dict[str, Any]:
    """The name and options that stand for `given`: a class, a function or an instance.

    With `whole`, the name alone stands for it, as the value of a sweep must.
    """
    given = as_factory(given) if part.key == "data.name" else given
    registry, (section, _, name_field) = part.registry, part.key.partition(".")
    if isinstance(given, type) or not (registry.method and registry.fits(given)):
        if not (callable(given) or registry.is_object(given)):
            raise ValueError(
                f"{part.key} = {given!r}: name a {registry.kind}, and put its options beside it"
            )
        return {part.key: _built_in_name(part, given) or _register(given, given)}
    fields = _plain_fields(given)
    reserved = {name_field, *(registry.supplied if section == "channel" else ())}
    if fields is None or (whole and fields) or fields.keys() & reserved:
        return {part.key: _register(given, _InstanceFactory(given, {}))}
    name = _built_in_name(part, type(given))
    if name is None or not _is_as_built(given, fields):
        name = _register(given, _InstanceFactory(given, fields))
    return {part.key: name, **{option_key(section, key): value for key, value in fields.items()}}


def _plain_fields(given: Any) -> dict[str, Any] | None:
    """The arguments that `given` was made with, if they are known and a config can hold them."""
    if isinstance(given, BaseModel):
        aliases = {name: field.alias for name, field in type(given).model_fields.items()}
        fields = {aliases.get(name) or name: value for name, value in given}
    elif dataclasses.is_dataclass(given):
        fields = {f.name: getattr(given, f.name) for f in dataclasses.fields(given) if f.init}
    else:
        return {} if type(given) in BUILT_IN_SCHEMES.values() else None
    plain = all(isinstance(value, bool | int | float | str | None) for value in fields.values())
    return fields if plain and all(map(str.isidentifier, fields)) else None


def _is_as_built(instance: Any, fields: Mapping[str, Any]) -> bool:
    """Whether the instance is just what its class makes of `fields`, with no state added."""
    try:
        built = type(instance)(**fields)
    except (TypeError, ValueError):
        return False
    return hash_object(built).state == hash_object(instance).state


def _built_in_name(part: Part, factory: Any) -> str | None:
    origin = f"{getattr(factory, '__module__', '')}:{getattr(factory, '__name__', '')}"
    sources = part.registry.built_in.items()
    return next((name for name, source in sources if source is factory or source == origin), None)


def _register(given: Any, factory: Any) -> str:
    for name, entry in _ENTRIES.items():
        if entry.part is given and _fields_of(entry.factory) == _fields_of(factory):
            return f"{_MODULE}:{name}"
    entry = _Entry(given, factory, hash_object(given))
    stem = re.sub(r"\W", "", getattr(given, "__name__", type(given).__name__))
    names = (f"{stem}__{entry.hash.state[:4]}{entry.hash.code[:4]}_{n}" for n in count(1))
    name = next(name for name in names if name not in _ENTRIES)
    _ENTRIES[name] = entry
    return f"{_MODULE}:{name}"


def _fields_of(factory: Any) -> Mapping[str, Any] | None:
    return factory.fields if type(factory) is _InstanceFactory else None


def is_object(name: Any) -> bool:
    """Whether a setting's value is the name of a Python object."""
    return isinstance(name, str) and bool(_NAME.fullmatch(name))


def shown_name(name: str) -> str:
    """The text, with each object's name as the user knows it: that of the class or function."""
    return _NAME.sub(r"\g<stem>", name)


def is_same_part(stored: Any, asked: Any) -> bool:
    """Whether both are objects of one name. Their hashes tell whether the object has changed."""
    if isinstance(stored, dict) and isinstance(asked, dict) and stored.keys() == asked.keys():
        return all(stored[k] == asked[k] or is_same_part(stored[k], asked[k]) for k in stored)
    return is_object(stored) and is_object(asked) and shown_name(stored) == shown_name(asked)


def objects_in(settings: Mapping[str, Any]) -> dict[str, str]:
    """The full name of each object in flat `settings`, by its key. A metric's has its column."""
    metrics = settings.get(METRICS.key) or {}
    named = {**settings, **{f"{METRICS.key}.{column}": name for column, name in metrics.items()}}
    return {key: name for key, name in named.items() if is_object(name)}


def names_in(*settings: Mapping[str, Any]) -> set[str]:
    """The names of the objects among the values of `settings`, without the module's name."""
    return {name.rpartition(":")[2] for each in settings for name in objects_in(each).values()}


def current_hash(name: str) -> ObjectHash:
    """The hash of the named object. What it did to itself in an earlier run does not count."""
    entry = _entry(name)
    if not entry.is_copy and (now := hash_object(entry.part)) != entry.after_use:
        entry.hash = now
    return entry.hash


def mark_used(names: Iterable[str]) -> None:
    """Note the state in which a run has left the named objects."""
    for entry in map(_entry, names):
        if not entry.is_copy:
            entry.after_use = hash_object(entry.part)


def packed(names: Iterable[str]) -> bytes:
    """The objects, for `unpack` in a worker. Raises ValueError for one that cannot be pickled."""
    import cloudpickle

    entries = {name: (_entry(name).factory, current_hash(name)) for name in names}
    try:
        return bytes(cloudpickle.dumps(entries))
    except Exception as error:
        raise ValueError(f"a part cannot be sent to the worker processes: {error}") from error


def unpack(objects: bytes) -> None:
    """Make new copies of packed objects known in this process, with the originals' hashes."""
    for name, (factory, original) in pickle.loads(objects).items():
        _ENTRIES[name] = _Entry(None, factory, original, is_copy=True)


def _entry(name: str) -> _Entry:
    name = name.rpartition(":")[2]
    if name not in _ENTRIES:
        raise LookupError(
            "it was given as a Python object in another process. Give it again, "
            "or put it in a module and name it as module:name"
        )
    return _ENTRIES[name]


def __getattr__(name: str) -> Any:
    if not is_object(f"{_MODULE}:{name}"):
        raise AttributeError(f"module {_MODULE!r} has no attribute {name!r}")
    return _entry(name).factory
