"""Reads the values that a comparison sweeps or tunes.

A grid gives a list of values for each entry. An entry is one key, or several keys with commas
between them, which change together and whose values are then lists with one item for each key.
"""

from collections.abc import Callable, Mapping
from typing import Any

from configs.keys import METHODS_KEY, TUNE_KEY, VARY_KEY, ConfigError, FlatSettings, full_key

Grid = dict[str, list[Any]]


def tidied_grid(name: str, given: Mapping[str, Any], tidy: Callable[[str, Any], Any]) -> Grid:
    """The grid under the key `name`, with full keys and each value made `tidy` for its key."""
    grid: Grid = {}
    for entry, values in given.items():
        keys = [full_key(key.strip()) for key in entry.split(",")]
        if twice := [key for key in keys if keys.count(key) > 1 or key in by_key(grid)]:
            raise ConfigError(f"{name} names {twice[0]} twice")
        values = values if isinstance(values, list) else [values]
        if len(keys) == 1:
            grid[keys[0]] = [tidy(keys[0], value) for value in values]
        elif all(isinstance(value, list) and len(value) == len(keys) for value in values):
            grid[",".join(keys)] = [[*map(tidy, keys, value)] for value in values]
        else:
            raise ConfigError(
                f"{name}: {entry} change together, so each of their values must be a list of "
                f"{len(keys)} items, one for each key"
            )
    return grid


def by_key(grid: Mapping[str, list[Any]]) -> Grid:
    """The values of each single key in the grid."""
    return {
        key: [value[place] for value in values] if "," in entry else values
        for entry, values in grid.items()
        for place, key in enumerate(entry.split(","))
    }


def grids_in(settings: FlatSettings) -> list[Grid]:
    """All the grids in a config, `by_key`: the sweep, the common tuning and the methods' own."""
    methods = (settings.get(METHODS_KEY) or {}).values()
    given = [settings.get(VARY_KEY), *(each.get(TUNE_KEY) for each in (settings, *methods))]
    return [by_key(grid) for grid in given if isinstance(grid, Mapping)]
