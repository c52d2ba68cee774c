"""Sorts the keys of a section into fluidair's own and the options of the parts that it names."""

import contextlib
from collections.abc import Mapping
from inspect import Parameter, signature
from typing import Any

from pydantic_core import to_jsonable_python

from channel_sim.settings import PAPER_NOISE_DBM, ChannelSettings
from client.settings import OWN_PREFIX, DataSettings, ModelSettings, PartSettings, TrainingSettings
from configs.parts import PARTS, SECOND_PARTS

# The sections that have keys of their own beside a part's options, as they are by default.
SECTION_DEFAULTS: dict[str, Any] = {
    "channel": ChannelSettings(noise_dbm=PAPER_NOISE_DBM),
    "data": DataSettings(),
    "model": ModelSettings(),
    "training": TrainingSettings(),
}
# The fields in which a section's class holds options. A config has their entries as plain keys.
OPTION_FIELDS = ("options", "second_options")


def section_keys(section: str) -> dict[str, Any]:
    """The default of each of fluidair's own keys in the section, by its name."""
    fields = vars(SECTION_DEFAULTS[section]) if section in SECTION_DEFAULTS else {}
    return {name: value for name, value in fields.items() if name not in OPTION_FIELDS}


def option_key(section: str, argument: str) -> str:
    """The key that sets a part's argument. It has `own_` if the section has a key of that name."""
    if argument in section_keys(section) and argument not in PARTS[section].registry.supplied:
        return f"{section}.{OWN_PREFIX}{argument}"
    return f"{section}.{argument}"


def argument_of(key: str) -> str:
    """The argument that an option's key sets. It is the inverse of `option_key`."""
    section, _, option = key.partition(".")
    argument = option.removeprefix(OWN_PREFIX)
    return argument if option_key(section, argument) == key else option


def ambiguous_arguments(section: str, settings: Mapping[str, Any]) -> list[Parameter]:
    """The arguments of the user's part that a key of ours in the flat `settings` may be meant for.

    Such a key has the argument's name and is not at its default, and the argument is not set.
    """
    name_key, registry = PARTS[section]
    if ":" not in (part := str(settings.get(name_key))):
        return []
    changed = [
        name
        for name, usual in section_keys(section).items()
        if (key := f"{section}.{name}") != name_key and option_key(section, name) not in settings
        if to_jsonable_python(settings.get(key, usual)) != to_jsonable_python(usual)
    ]
    # A module of the user's may exist only on the machines that will run it.
    with contextlib.suppress(ValueError):
        names = [name for name in changed if name in registry.options(part)]
        return [signature(registry.factory(part)).parameters[name] for name in names]
    return []


def sorted_section(section: str, given: Any) -> Any:
    """The arguments of the section's class, with checked options.

    Raises ValueError for an option that is wrong, and for a key that has two readings.
    """
    if isinstance(given, PartSettings):
        given = section_as_written(section, dict(given))
    if not isinstance(given, dict):
        return given
    name_key, registry = PARTS[section]
    name_field, ours = name_key.partition(".")[2], section_keys(section)
    name = registry.canonical(str(given.get(name_field, ours[name_field])))
    if doubtful := ambiguous_arguments(section, {f"{section}.{k}": v for k, v in given.items()}):
        raise ValueError(
            f"{doubtful[0].name} is a setting of fluidair, and also an argument of {name}. Set "
            f"that as {option_key(section, doubtful[0].name)}. If you mean fluidair's, set both"
        )
    settings = {key: given.get(key, usual) for key, usual in ours.items()} | {name_field: name}
    options = {argument_of(f"{section}.{k}"): v for k, v in given.items() if k not in ours}
    if section in SECOND_PARTS:
        settings |= (second := _second_part(section, settings, options))
        theirs = second.get("second_options", {}).keys()
        for key in theirs - set(registry.options(name) if theirs else ()):
            options.pop(key, None)
    # A module of the user's may exist only on the machines that will run it.
    if options or name in registry.built_in:
        options = registry.checked(name, options)
    return settings | ({"options": options} if section == "channel" else _keyed(section, options))


def section_as_written(section: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The section's `fields` as a config has them. It is the inverse of `sorted_section`."""
    held = [
        fields.pop(name, {}) for name in OPTION_FIELDS if name in vars(SECTION_DEFAULTS[section])
    ]
    return fields | _keyed(section, {k: v for options in held for k, v in options.items()})


def _keyed(section: str, arguments: dict[str, Any]) -> dict[str, Any]:
    return {option_key(section, name).partition(".")[2]: v for name, v in arguments.items()}


def _second_part(section: str, settings: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The name of the section's second part, and those of the `options` that it has."""
    key, registry = SECOND_PARTS[section]
    if (given := settings.get(field := key.partition(".")[2])) is None:
        return {}
    name = registry.canonical(str(given))
    own = {option: value for option, value in options.items() if registry.takes(name, option)}
    return {field: name, "second_options": registry.checked(name, own) if own else {}}
