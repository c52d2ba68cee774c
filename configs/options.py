"""Decides which part a key is an option of, and when an inherited option falls away."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from configs.grids import grids_in
from configs.keys import METHODS_KEY, ConfigError, FlatSettings, is_option, unknown_key
from configs.parts import PARTS, Part, parts_for
from configs.python_objects import is_object
from configs.schema import Experiment
from configs.sections import argument_of, option_key


def takes(name: str | None, key: str, part: Part | None = None) -> bool:
    """Whether the part called `name` has the option `key`, such as `planner.effort`.

    The kind of `part` is by default the first that the key's section names.
    """
    registry = (part or parts_for(key)[0]).registry
    try:
        return name is not None and registry.takes(name, argument_of(key))
    except ValueError as error:
        raise ConfigError(str(error)) from error


def is_taken(settings: FlatSettings, key: str) -> bool:
    """Whether one of the parts of a single run with these settings has the option `key`."""
    return any(takes(part_name(settings, part), key, part) for part in parts_for(key))


def left_behind(base: FlatSettings, top: FlatSettings) -> list[str]:
    """The options in `base` that fall away, because `top` names a part that lacks them."""
    inherited = filter(is_option, base.keys() - top.keys())
    swapped = {key: p for key in inherited for p in parts_for(key) if p.key in top}
    return [
        key
        for key, part in swapped.items()
        if not is_taken(base | top, key)
        # A misspelt key is not the old part's either, and stays to be reported.
        and (part.key == "planner.name" or is_object(base.get(part.key)) or _is_known(base, key))
    ]


def check_keys(settings: FlatSettings, places: Mapping[str, str]) -> None:
    """Raise ConfigError for a key that no part named in `settings` has as an option."""
    for key in filter(is_option, chain(settings, *grids_in(settings))):
        if not key.startswith("planner.") and not _is_known(settings, key):
            place = f"{places[key]}: " if key in places else ""
            raise ConfigError(place + _unknown_option(settings, key))


def _unknown_option(settings: FlatSettings, key: str) -> str:
    section, _, option = key.partition(".")
    options, remarks = [], []
    for part in parts_for(key):
        names = [name for name in _candidates(settings, part) if name is not None]
        # Such a section is off, or left to another part, until it has a name.
        is_optional = part is PARTS[section] and part_name({}, part) is None
        if not names and is_optional:
            article = "an" if part.registry.kind[0] in "aeiou" else "a"
            return f"{key} is an option of {article} {part.registry.kind}: set {part.key} too"
        known = [each for name in names for each in part.registry.options(name)]
        if known or ":" in "".join(names[:1]) or is_optional:
            keys = (option_key(section, each) for each in part.registry.options(names[0]))
            valid = ", ".join(each.partition(".")[2] for each in keys) or "none"
            kind = f"{part.registry.kind} {names[0]}"
            remarks.append(f"The {kind} has no option {option!r}. Its options: {valid}")
        options += [option_key(section, each) for each in known]
    return ". ".join([unknown_key(key, options), *remarks])


def _is_known(settings: FlatSettings, key: str) -> bool:
    parts = parts_for(key)
    return any(takes(name, key, part) for part in parts for name in _candidates(settings, part))


def part_name(settings: FlatSettings, part: Part) -> str | None:
    """The name that `settings` give the part, or its default."""
    section, _, field = part.key.partition(".")
    name = settings.get(part.key, getattr(Experiment.model_fields[section].default, field, "pdd"))
    return None if name is None else str(name)


def _candidates(settings: FlatSettings, part: Part) -> Iterator[str | None]:
    """Every name that the part may have: in a single run, and in a comparison's runs."""
    names: list[Any] = [part_name(settings, part)]
    names += [name for grid in grids_in(settings) for name in grid.get(part.key, [])]
    names += [method.get(part.key) for method in (settings.get(METHODS_KEY) or {}).values()]
    return (None if name is None else str(name) for name in names)
