"""The values that a comparison sweeps or tunes.

A grid gives a list of values for each entry. An entry is one key, or several keys with commas
between them, which change together and whose values are then lists with one item for each key.
"""

from collections.abc import Mapping
from typing import Any

from configs.keys import METHODS_KEY, TUNE_KEY, VARY_KEY, FlatSettings

Grid = dict[str, list[Any]]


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
