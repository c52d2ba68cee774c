"""Decides which part a key is an option of, and when an inherited option falls away."""

from collections.abc import Iterator, Mapping
from typing import Any

from configs import python_objects
from configs.keys import METHODS_KEY, VARY_KEY, ConfigError, FlatSettings, is_option, unknown_key
from configs.parts import NAME_KEYS, PARTS, Part
from configs.python_objects import is_object
from configs.schema import Experiment


def takes(name: str | None, key: str) -> bool:
    """Whether the part called `name` has the option `key`, such as `planner.effort`."""
    section, _, option = key.partition(".")
    try:
        return name is not None and PARTS[section].registry.takes(name, option)
    except ValueError as error:
        raise ConfigError(str(error)) from error


def left_behind(base: FlatSettings, top: FlatSettings) -> list[str]:
    """The options in `base` that fall away, because `top` names a part that lacks them."""
    inherited = filter(is_option, base.keys() - top.keys())
    swapped = [(key, _part(key).key) for key in inherited if _part(key).key in top]
    return [
        key
        for key, name_key in swapped
        # A misspelt key is not the old part's either, and stays to be reported.
        if not takes(top[name_key], key)
        and (name_key == "planner.name" or is_object(base.get(name_key)) or _is_known(base, key))
    ]


def check_keys(settings: FlatSettings, places: Mapping[str, str]) -> None:
    """Raise ConfigError for a key that no part named in `settings` has as an option."""
    vary = settings.get(VARY_KEY)
    for key in filter(is_option, [*settings, *(vary if isinstance(vary, Mapping) else ())]):
        part, place = _part(key), f"{places[key]}: " if key in places else ""
        if part.key == "planner.name" or _is_known(settings, key):
            continue
        names = [name for name in _candidates(settings, part) if name is not None]
        section, _, option = key.partition(".")
        if not names:
            raise ConfigError(f"{place}{key} is an option of a scheme: set {part.key} too")
        options = [option for name in names for option in part.registry.options(name)]
        message = unknown_key(key, [f"{section}.{option}" for option in options])
        if options or ":" in names[0] or section == "transmission":
            kind = f"{part.registry.kind} {names[0]}"
            valid = ", ".join(part.registry.options(names[0])) or "none"
            message += f". The {kind} has no option {option!r}. Its options: {valid}"
        raise ConfigError(place + message)


def with_objects_named(layer: FlatSettings) -> FlatSettings:
    """The layer, with a name in place of each part that is given as a Python object."""
    named: FlatSettings = {}
    for key, value in layer.items():
        if key in NAME_KEYS and not isinstance(value, str | int | float | None):
            try:
                named |= python_objects.settings_for(NAME_KEYS[key], value)
            except ValueError as error:
                raise ConfigError(str(error)) from error
    return named | {k: v for k, v in layer.items() if not (k in NAME_KEYS and k in named)}


def single_name(key: str, part: Any) -> str:
    """A name that stands for the object `part`, options and all, as a value of a sweep must."""
    try:
        return str(python_objects.settings_for(NAME_KEYS[key], part, whole=True)[key])
    except ValueError as error:
        raise ConfigError(str(error)) from error


def _part(key: str) -> Part:
    return PARTS[key.partition(".")[0]]


def _is_known(settings: FlatSettings, key: str) -> bool:
    return any(takes(name, key) for name in _candidates(settings, _part(key)))


def part_name(settings: FlatSettings, part: Part) -> str | None:
    """The name that `settings` give the part, or its default."""
    section, _, field = part.key.partition(".")
    name = settings.get(part.key, getattr(_default(section), field, "pdd"))
    return None if name is None else str(name)


def _candidates(settings: FlatSettings, part: Part) -> Iterator[str | None]:
    """Every name that the part may have: in a single run, and in a comparison's runs."""
    names: list[Any] = [part_name(settings, part)]
    if isinstance(vary := settings.get(VARY_KEY), Mapping):
        names += vary.get(part.key, [])
    names += [method.get(part.key) for method in (settings.get(METHODS_KEY) or {}).values()]
    return (None if name is None else str(name) for name in names)


def _default(section: str) -> Any:
    return Experiment.model_fields[section].default
