"""Sorts the keys of a section into its own settings and the options of the parts that it names."""

from typing import Any

from client.settings import PartSettings
from configs.option_keys import (
    OPTION_FIELDS,
    SECTION_DEFAULTS,
    ambiguous_arguments,
    argument_of,
    option_key,
    section_keys,
)
from configs.parts import PARTS, SECOND_PARTS


def sorted_section(section: str, given: Any) -> Any:
    """The arguments of the section's class, with checked options.

    Raises ValueError for an option that is wrong, and for a key that has two readings.
    """
    if isinstance(given, PartSettings):
        given = section_as_written(section, dict(given))
    if not isinstance(given, dict):
        return given
    registry, name_field, ours = (
        PARTS[section].registry,
        _name_field(section),
        section_keys(section),
    )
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


def _name_field(section: str) -> str:
    return PARTS[section].key.partition(".")[2]
