"""Parts given as Python objects. Each gets a `module:name` here, which lasts for this process."""

import dataclasses
import re
from itertools import count
from typing import Any

from pydantic import BaseModel

from channel_sim.schemes import BUILT_IN as BUILT_IN_SCHEMES
from configs.parts import Part

_FACTORIES: dict[str, Any] = {}


def settings_for(part: Part, given: Any) -> dict[str, Any]:
    """The name and options that stand for `given`: a class, a function or a finished part."""
    registry, section = part.registry, part.key.partition(".")[0]
    if isinstance(given, type) or not (registry.method and registry.fits(given)):
        if not callable(given):
            raise ValueError(
                f"{part.key} = {given!r}: name a {registry.kind}, and put its options beside it"
            )
        return {part.key: _name_of(part, given, given)}
    fields = _plain_fields(given)
    if fields is None or (section == "channel" and fields.keys() & registry.supplied):
        return {part.key: _name_of(part, given, lambda: given)}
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
    # A class that is defined again, as in a notebook, is another part and gets another name.
    for name in (stem if n == 1 else f"{stem}_{n}" for n in count(1)):
        if _FACTORIES.setdefault(name, (given, factory))[0] is given:
            break
    return f"{__name__}:{name}"


def __getattr__(name: str) -> Any:
    if name not in _FACTORIES:
        raise AttributeError(
            f"{name} was given as a Python object in another process: "
            "give it again, or put it in a module and name it as module:name"
        )
    return _FACTORIES[name][1]
