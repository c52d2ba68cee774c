"""Turns one layer of a config, which is a file or the overrides, into flat settings that can merge.

What depends on the layer is settled here: its relative paths count from its folder, and its Python
objects get names. Values are checked later, by the schema, once all layers are merged.
"""

import os
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from pydantic_core import PydanticSerializationError, to_jsonable_python

from configs.grids import Grid, by_key
from configs.keys import (
    DRAWS_KEY,
    KEY_TYPES,
    METHODS_KEY,
    PATH_KEYS,
    PLANNERS_KEY,
    TRIALS_KEY,
    TUNE_KEY,
    VARY_KEY,
    FlatSettings,
    flattened,
    full_key,
    is_option,
)
from configs.parts import INNER_PARTS, METRICS, NAME_KEYS
from configs.python_objects import settings_for, shown_name
from configs.python_values import plain
from configs.spellings import respelt

_COMMON_KEYS = ("seed", "format_version", "import_path")


def flat_layer(layer: Mapping[str, Any], folder: Path) -> FlatSettings:
    """The layer by full keys, with absolute paths and no objects. Raises ValueError."""
    given = _with_planners_or_methods({full_key(k): v for k, v in flattened(layer).items()})
    if DRAWS_KEY in given:
        # Draws replace the trials of the layers below.
        given.setdefault(TRIALS_KEY, None)
    # An object stands for a name and options, and the layer may set those options too.
    named: FlatSettings = {}
    for key in [key for key, value in given.items() if _is_object(key, value)]:
        named |= settings_for(NAME_KEYS[key], given.pop(key), whole=NAME_KEYS[key] in INNER_PARTS)
    return named | {key: _settled(key, value, folder) for key, value in given.items()}


def absolute(path: str | Path, folder: Path) -> Path:
    """The path as seen from `folder`, with `~` expanded. Links are not followed."""
    return Path(os.path.normpath(folder / os.path.expanduser(path)))  # noqa: PTH111


def _is_object(key: str, value: Any) -> bool:
    """Whether `key` names a part, and `value` is the part itself rather than its name."""
    if key not in NAME_KEYS or isinstance(value, str | int | float | None):
        return False
    # A part of the user's may have an option called `inner` for a value of its own.
    return not (NAME_KEYS[key] in INNER_PARTS and isinstance(value, list | tuple | dict))


def _settled(key: str, value: Any, folder: Path) -> Any:
    if key == METRICS.key:
        return _metrics({} if value is None else value)
    if value is None:
        return None
    if key in PATH_KEYS and isinstance(value, str | Path):
        return str(absolute(value, folder))
    if key == "import_path":
        return [str(absolute(str(entry), folder)) for entry in _as_list(value)]
    if key in (VARY_KEY, TUNE_KEY) and isinstance(value, Mapping):
        return _grid(key, value, folder)
    if is_option(key):
        _check_storable(key, value)
    return _methods(value, folder) if key == METHODS_KEY else value


def _check_storable(key: str, value: Any) -> None:
    try:
        to_jsonable_python(plain(value))
    except PydanticSerializationError as error:
        raise ValueError(
            f"{key} = {value!r} cannot be stored in a config, as every option is. Build the part "
            "yourself with this argument, and give that object in place of its name"
        ) from error


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _metrics(given: Any) -> dict[str, str]:
    """The `module:name` of each column's function. One without a column lends it its own name."""
    pairs = given.items() if isinstance(given, Mapping) else [(None, f) for f in _as_list(given)]
    metrics: dict[str, str] = {}
    for column, function in pairs:
        name = settings_for(METRICS, function)[METRICS.key] if callable(function) else function
        if not (isinstance(name, str) and ":" in name):
            raise ValueError(
                f"{METRICS.key} takes functions of the outputs and targets, or their module:name, "
                f"and not {function!r}"
            )
        if (column := column or shown_name(name).rpartition(":")[2]) in metrics:
            raise ValueError(f"{METRICS.key} has {column} twice: give a mapping from names")
        metrics[column] = name
    return metrics


def _grid(name: str, given: Mapping[str, Any], folder: Path) -> Grid:
    """The grid under the key `name`. Values that mean the same, as 4 and [4, 4] may, are equal."""

    def swept(key: str, value: Any) -> Any:
        if _is_object(key, value):
            return settings_for(NAME_KEYS[key], value, whole=True)[key]
        return respelt(key, KEY_TYPES.get(key), _settled(key, value, folder))

    grid: Grid = {}
    for entry, values in given.items():
        keys = [full_key(key.strip()) for key in entry.split(",")]
        if twice := [key for key in keys if keys.count(key) > 1 or key in by_key(grid)]:
            raise ValueError(f"{name} names {twice[0]} twice")
        values = values if isinstance(values, list) else [values]
        if len(keys) == 1:
            grid[keys[0]] = [swept(keys[0], value) for value in values]
        elif all(isinstance(value, list) and len(value) == len(keys) for value in values):
            grid[",".join(keys)] = [[*map(swept, keys, value)] for value in values]
        else:
            raise ValueError(
                f"{name}: {entry} change together, so each of their values must be a list of "
                f"{len(keys)} items, one for each key"
            )
    return grid


def _methods(given: Any, folder: Path) -> dict[str, FlatSettings]:
    """The settings under each label, which are a layer of their own."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{METHODS_KEY} must map labels to settings: Label: {{key: value}}")
    methods: dict[str, FlatSettings] = {}
    for label, settings in given.items():
        if not label.strip() or not label.isprintable():
            raise ValueError(f"a method's label must be one line of text, not {label!r}")
        # They would share a folder on Windows and macOS.
        if alike := [other for other in methods if other.casefold() == label.casefold()]:
            raise ValueError(f"the labels {alike[0]!r} and {label!r} differ only in case")
        try:
            methods[label] = _method({} if settings is None else settings, folder)
        except ValueError as error:
            raise ValueError(f"{METHODS_KEY}, {label}: {error}") from error
    return methods


def _method(given: Any, folder: Path) -> FlatSettings:
    if not isinstance(given, Mapping):
        raise ValueError(f"it must hold settings, as in {{planner.name: {given}}}")
    settings = flat_layer({TUNE_KEY if k == "tune" else k: v for k, v in given.items()}, folder)
    if not isinstance(settings.get(TUNE_KEY, {}), Mapping):
        raise ValueError("tune must give values by key, as in {key: [values]}")
    for key in settings.keys() - {TUNE_KEY}:
        if key in _COMMON_KEYS or key.startswith("compare."):
            raise ValueError(f"{key} must be the same for all methods")
    return settings


def _with_planners_or_methods(layer: FlatSettings) -> FlatSettings:
    """The layer, made to compare either planners or methods.

    Its planners replace the methods of the layers below it. If one of them is a Python object,
    they all become methods, since `compare.planners` holds only names.
    """
    if PLANNERS_KEY not in layer or layer.get(METHODS_KEY):
        return layer
    planners = _as_list(layer[PLANNERS_KEY])
    if not any(_is_object("planner.name", planner) for planner in planners):
        return layer | {METHODS_KEY: {}}
    methods: dict[str, FlatSettings] = {}
    for planner in planners:
        settings = flat_layer({"planner.name": planner}, Path.cwd())
        name = shown_name(str(settings["planner.name"]))
        labels = (name if n == 1 else f"{name}_{n}" for n in count(1))
        taken = {label.casefold() for label in methods}
        methods[next(label for label in labels if label.casefold() not in taken)] = settings
    return {k: v for k, v in layer.items() if k != PLANNERS_KEY} | {METHODS_KEY: methods}
