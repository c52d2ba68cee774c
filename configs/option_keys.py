"""Keeps the options of a user's part apart from fluidair's own keys in the same section."""

import contextlib
from collections.abc import Mapping
from inspect import Parameter, signature
from typing import Any

from pydantic_core import to_jsonable_python

from channel_sim.settings import PAPER_NOISE_DBM, ChannelSettings
from client.settings import OWN_PREFIX, DataSettings, ModelSettings, TrainingSettings
from configs.parts import PARTS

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
