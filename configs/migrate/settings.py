"""Upgrades flat settings whose `format_version` is 1. Any others pass through unchanged."""

import contextlib
import inspect
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from client.factories import extend_import_path
from configs.migrate import FORMAT_VERSION
from configs.migrate.channel_files import channel_file_settings
from configs.parts import PARTS
from configs.sections import SECTION_DEFAULTS, ambiguous_arguments, option_key

_Settings = dict[str, Any]

# The defaults that the rules below and the report read. The first configs lack some of these keys.
_DEFAULTS: _Settings = {
    "users": 100,
    "array.antennas": 16,
    "channel.subcarriers": 1,
    "data.name": "mnist",
    "evaluation.validation": 0.0,
    "hardware.name": "movable",
    "planner.name": "pdd",
}
# These keys went to the user's own part, and not to fluidair, if that part could take them.
_GIVEN_TO_PARTS = {
    "channel": (
        *("subcarriers", "bandwidth_mhz", "delay_spread_ns", "timing_error_ns", "distortion"),
        *("shadowing_db", "energy_budget", "symbol_rate"),
    ),
    "data": ("augment",),
    "training": ("local_epochs", "local_learning_rate", "weight_decay", "schedule"),
}
# These went to both, if they were set.
_SHARED_WITH_PARTS = ("channel.variable", "channel.axes", "channel.draw", "channel.carrier_hz")
_OBJECT_NAME = re.compile(r"configs\.given:(\w*__[0-9a-f]{8}_\d+)(_[0-9a-f]{12})?")


def with_current_names(settings: _Settings) -> _Settings:
    """The settings of a file, with each Python object named as it is today."""

    def renamed(value: Any) -> Any:
        found = isinstance(value, str) and _OBJECT_NAME.fullmatch(value)
        return f"configs.python_objects:{found[1]}" if found else value

    return {k: renamed(v) for k, v in settings.items()} if _is_old(settings) else settings


def completed(settings: _Settings) -> _Settings:
    """A run's stored settings with the later keys that a report reads. It runs no user's code."""
    return _DEFAULTS | settings if _is_old(settings) else settings


def as_they_acted(settings: _Settings, notes: Iterable[str]) -> _Settings:
    """A run's stored settings, without the angle errors that never reached the user's channel."""
    key = "channel.angle_error_deg"
    is_own = _is_old(settings) and ":" in str(settings.get("channel.model"))
    was_ignored = is_own and any(note.startswith(f"{key} has no effect") for note in notes)
    return settings | {key: 0.0} if was_ignored else settings


def with_own_options_marked(settings: _Settings, folder: Path) -> _Settings:
    """The settings of a file in `folder`, with `own_` before options named like keys of ours."""
    if not _is_old(settings):
        return settings
    marked, entries = dict(settings), settings.get("import_path") or [folder]
    extend_import_path(folder / str(entry) for entry in np.ravel(entries))
    for section, names in _GIVEN_TO_PARTS.items():
        key, registry = PARTS[section]
        if ":" not in (part := str(settings.get(key))):
            continue
        # A part that cannot be loaded is reported by the run that needs it.
        with contextlib.suppress(ValueError):
            for name in names:
                if f"{section}.{name}" in settings and registry.takes(part, name):
                    marked[option_key(section, name)] = marked.pop(f"{section}.{name}")
    return marked


def with_old_defaults(settings: _Settings) -> _Settings:
    """The settings of one run in today's format, with what format 1 assumed written out."""
    if not _is_old(settings):
        return settings
    full, upgraded = _DEFAULTS | settings, settings | {"format_version": FORMAT_VERSION}
    for rule in (_planner, _inner_planner, _surface, _data, _arguments, channel_file_settings):
        # Validation reports a name or a value that a rule cannot use.
        with contextlib.suppress(TypeError, ValueError):
            upgraded |= rule(full)
    return upgraded


def _is_old(settings: Mapping[str, Any]) -> bool:
    return settings.get("format_version") == 1


def _name(settings: _Settings, section: str) -> str:
    key, registry = PARTS[section]
    return registry.canonical(str(settings[key]))


def _unless_set(settings: _Settings, old_defaults: _Settings) -> _Settings:
    return {key: value for key, value in old_defaults.items() if settings.get(key) is None}


def _planner(settings: _Settings) -> _Settings:
    """Planners took the channel estimate for the truth."""
    is_changed = _inherits_robust(settings["planner.name"])
    return _unless_set(settings, {"planner.robust": False}) if is_changed else {}


def _inner_planner(settings: _Settings) -> _Settings:
    inner, key = settings.get("planner.inner", "pdd"), "planner.inner_options"
    is_changed = _name(settings, "planner") == "budgeted" and _inherits_robust(inner)
    return {key: {"robust": False} | (settings.get(key) or {})} if is_changed else {}


def _inherits_robust(planner: object) -> bool:
    """Whether the planner has the option `robust`, with its default, from a built-in one."""
    factory = PARTS["planner"].registry.factory(str(planner))
    if not isinstance(factory, type) or "robust" not in getattr(factory, "model_fields", ()):
        return False
    owners = (kind for kind in inspect.getmro(factory) if "robust" in inspect.get_annotations(kind))
    return next(owners).__module__.startswith("ota_strategy.")


def _surface(settings: _Settings) -> _Settings:
    """The amplitude of each element of an RIS grew with their number."""
    if _name(settings, "hardware") != "surface":
        return {}
    gain_db = 20 * math.log10(float(settings.get("hardware.elements", 40)))
    return _unless_set(settings, {"hardware.element_gain_db": gain_db})


def _data(settings: _Settings) -> _Settings:
    """Partitioners got the rows in their order, and the outer folders of images were classes."""
    old: _Settings = {}
    if ":" in str(settings.get("data.split")):
        old["data.shuffle_rows"] = False
    if _name(settings, "data") == "folder":
        old["data.class_level"] = "outer"
    return _unless_set(settings, old)


def _arguments(settings: _Settings) -> _Settings:
    """An argument of the user's part kept its default when our key of that name was set."""
    old = {}
    for section in SECTION_DEFAULTS:
        for argument in ambiguous_arguments(section, settings):
            key = f"{section}.{argument.name}"
            if argument.name not in _GIVEN_TO_PARTS.get(section, ()):
                value = settings[key] if key in _SHARED_WITH_PARTS else argument.default
                old[option_key(section, argument.name)] = value
    return old
