"""Reads the methods of a comparison. A method is a label with any settings under it."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from configs.keys import METHODS_KEY, PLANNERS_KEY, TUNE_KEY, ConfigError, FlatSettings
from configs.options import with_objects_named
from configs.python_objects import shown_name

_COMMON_KEYS = ("seed", "format_version", "import_path")


def tidied_methods(
    methods: Any, tidied: Callable[[Mapping[str, Any]], FlatSettings]
) -> dict[str, FlatSettings]:
    """Each method's settings as `tidied` flat keys. Raises ConfigError naming the method."""
    if not isinstance(methods, Mapping):
        raise ConfigError(f"{METHODS_KEY} must map labels to settings: Label: {{key: value}}")
    result: dict[str, FlatSettings] = {}
    for label, settings in methods.items():
        if not label.strip() or not label.isprintable():
            raise ConfigError(f"a method's label must be one line of text, not {label!r}")
        # They would share a folder on Windows and macOS.
        if alike := [other for other in result if other.casefold() == label.casefold()]:
            raise ConfigError(f"the labels {alike[0]!r} and {label!r} differ only in case")
        try:
            if not isinstance(settings, Mapping | None):
                raise ConfigError(f"it must hold settings, as in {{planner.name: {settings}}}")
            own = {TUNE_KEY if key == "tune" else key: v for key, v in (settings or {}).items()}
            result[label] = tidied(own)
            if not isinstance(result[label].get(TUNE_KEY, {}), Mapping):
                raise ConfigError("tune must give values by key, as in {key: [values]}")
            for key in result[label].keys() - {TUNE_KEY}:
                if key in _COMMON_KEYS or key.startswith("compare."):
                    raise ConfigError(f"{key} must be the same for all methods")
        except ConfigError as error:
            raise ConfigError(f"{METHODS_KEY}, {label}: {error}") from error
    return result


def with_planners_or_methods(layer: FlatSettings) -> FlatSettings:
    """The layer, made to compare either planners or methods.

    Its planners replace the methods of the layers below it. If one of them is a Python object,
    they all become methods, since `compare.planners` holds only names.
    """
    if PLANNERS_KEY not in layer or layer.get(METHODS_KEY):
        return layer
    planners = layer[PLANNERS_KEY]
    planners = planners if isinstance(planners, list | tuple) else [planners]
    if all(isinstance(planner, str | int | float | None) for planner in planners):
        return layer | {METHODS_KEY: {}}
    methods: dict[str, FlatSettings] = {}
    for planner in planners:
        settings = with_objects_named({"planner.name": planner})
        name = shown_name(str(settings["planner.name"]))
        labels = (name if n == 1 else f"{name}_{n}" for n in count(1))
        taken = {label.casefold() for label in methods}
        methods[next(label for label in labels if label.casefold() not in taken)] = settings
    return {k: v for k, v in layer.items() if k != PLANNERS_KEY} | {METHODS_KEY: methods}
