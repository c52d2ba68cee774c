"""Sorts the keys of a section into its own settings and the options of the parts that it names."""

import dataclasses
from typing import Any

from pydantic import BaseModel

from channel_sim.settings import BAND_KEYS
from client.settings import PartSettings
from configs.parts import PARTS, SECOND_PARTS

# The fields in which a section's class holds options. A config has their entries as plain keys.
OPTION_FIELDS = ("options", "yielded_options", "second_options")
# A part of the user's may have had options of these names before they became keys of ours. They
# then stay its own.
YIELDING_KEYS = {
    "channel": {*BAND_KEYS, "distortion", "shadowing_db", "energy_budget", "symbol_rate"},
    "data": {"augment"},
    "training": {"local_epochs", "local_learning_rate", "weight_decay", "schedule"},
}


def sorted_section(section: str, given: Any, default: Any) -> Any:
    """The arguments of the section's class, whose `default` instance this is, with checked options.

    Raises ValueError for an option that is wrong.
    """
    if isinstance(given, PartSettings):
        given = section_as_written(section, dict(given), default)
    if not isinstance(given, dict):
        return given
    registry, name_field = PARTS[section].registry, _name_field(section)
    name = registry.canonical(str(given.get(name_field, getattr(default, name_field))))
    yielding = given.keys() & YIELDING_KEYS.get(section, ())
    yielded = {key for key in yielding if ":" in name and registry.takes(name, key)}
    known = _own_keys(default) - yielded
    settings = {key: value for key, value in given.items() if key in known} | {name_field: name}
    options = {key: value for key, value in given.items() if key not in known}
    if section in SECOND_PARTS:
        settings |= (second := _second_part(section, settings, options))
        theirs = second.get("second_options", {}).keys()
        for key in theirs - set(registry.options(name) if theirs else ()):
            options.pop(key, None)
    # A module of the user's may exist only on the machines that will run it.
    if options or name in registry.built_in:
        options = registry.checked(name, options)
    if section == "channel":
        # A config's default noise is not that of the class.
        return {"noise_dbm": default.noise_dbm} | settings | {"options": options}
    if clashing := options.keys() & YIELDING_KEYS.get(section, ()):
        settings["yielded_options"] = {key: options.pop(key) for key in sorted(clashing)}
    return settings | options


def section_as_written(section: str, fields: dict[str, Any], default: Any) -> dict[str, Any]:
    """The section's `fields` as a config has them. It is the inverse of `sorted_section`."""
    held = [fields.pop(name, {}) for name in OPTION_FIELDS if name in _fields(default)]
    # Written out, one of our defaults would be read back as an option of the user's part.
    for key in YIELDING_KEYS.get(section, ()) if ":" in fields[_name_field(section)] else ():
        if fields[key] == getattr(default, key):
            del fields[key]
    return fields | {key: value for options in held for key, value in options.items()}


def _second_part(section: str, settings: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The name of the section's second part, and those of the `options` that it has."""
    key, registry = SECOND_PARTS[section]
    if (given := settings.get(field := key.partition(".")[2])) is None:
        return {}
    name = registry.canonical(str(given))
    own = {option: value for option, value in options.items() if registry.takes(name, option)}
    return {field: name, "second_options": registry.checked(name, own) if own else {}}


def _name_field(section: str) -> str:
    return PARTS[section].key.partition(".")[2]


def _fields(section: Any) -> set[str]:
    if isinstance(section, BaseModel):
        return set(type(section).model_fields)
    return {field.name for field in dataclasses.fields(section)}


def _own_keys(section: Any) -> set[str]:
    return _fields(section) - set(OPTION_FIELDS)
