"""Labels and folder names for the values of a sweep. Different values never get the same one."""

import hashlib
import itertools
import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from configs.grids import Grid, by_key
from configs.python_objects import is_object, shown_name

# These keys hold a width and a height, and one number stands for both.
_PAIR_KEYS = ("array.region", "array.spacing")
_NUMBER = r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf|nan)"
_LIKE_ANOTHER_TYPE = re.compile(
    rf'(?is){_NUMBER}(x{_NUMBER})*|off|default|true|false|[\[{{"].*|\s.*|.*\s|'
)
_LONGEST_FOLDER_NAME = 80


class SweptValue(NamedTuple):
    """One value of a varied key, with what tables and figures call it, and its folder's name."""

    value: Any
    label: str
    folder: str


def grid_points(grid: Grid) -> list[dict[str, SweptValue]]:
    """Every combination of the grid's entries, as a value by key. An empty grid has one point."""
    axes = []
    for entry in grid.items():
        columns = by_key(dict([entry]))
        named = [_each_named(key, values) for key, values in columns.items()]
        rows = {tuple(each.label for each in row): row for row in zip(*named, strict=True)}
        axes.append([dict(zip(columns, row, strict=True)) for row in rows.values()])
    return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*axes)]


def _each_named(key: str, values: Sequence[Any]) -> list[SweptValue]:
    distinct = {_exact(key, each.value): each for each in swept_values(key, values)}
    return [distinct[_exact(key, value)] for value in values]


def swept_values(key: str, values: Sequence[Any]) -> list[SweptValue]:
    """The distinct `values` of the varied `key`, each with its label and folder."""
    distinct = {_exact(key, value): value for value in values}
    short = {exact: _short(key, value) for exact, value in distinct.items()}
    # On Windows and macOS, names that differ only in case are one file.
    uses = Counter(label.casefold() for label in short.values())
    result = []
    for number, (exact, value) in enumerate(distinct.items(), start=1):
        is_shared = uses[short[exact].casefold()] > 1
        if is_object(value):
            exact = short[exact] + (f"#{number}" if is_shared else "")
        label = exact if is_shared or is_object(value) else short[exact]
        folder = folder_name(f"{key}={exact}", with_hash=is_shared and exact != exact.lower())
        result.append(SweptValue(value, label, folder))
    # The exact label of one value may be the short label of another.
    if len({each.label for each in result}) < len(result):
        return [each._replace(label=text) for each, text in zip(result, distinct, strict=True)]
    return result


def folder_name(text: str, with_hash: bool = False) -> str:
    """The text as a safe file name. If that alters it, a hash of the text keeps it distinct."""
    safe = re.sub(r"[^A-Za-z0-9_.=-]|^\.|\.$", "_", text)[:_LONGEST_FOLDER_NAME]
    return safe if safe == text and not with_hash else f"{safe}-{short_hash(text)}"


def short_hash(text: str) -> str:
    """Eight hexadecimal digits that stand for the text."""
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _short(key: str, value: Any) -> str:
    """A label that is easy to read, but that another value may have too."""
    if isinstance(value, list):
        is_flat = value and not any(isinstance(item, list | dict) for item in value)
        if not is_flat:
            return _exact(key, value)
        items = [_short(key, item) for item in value]
        is_one = len(set(items)) == 1 and key in _PAIR_KEYS
        return items[0] if is_one else "x".join(items)
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None:
        return "default" if key == "transmission.name" else "off"
    return shown_name(str(value))


def _exact(key: str, value: Any) -> str:
    """A label that no other value has. For most values it is the short one."""
    if isinstance(value, list) and len(value) > 1 and all(type(v) in (int, float) for v in value):
        items = [_exact(key, item) for item in value]
        return items[0] if key in _PAIR_KEYS and len(set(items)) == 1 else "x".join(items)
    if isinstance(value, list | dict):
        return json.dumps(value, sort_keys=True, default=repr, ensure_ascii=False)
    if isinstance(value, float) and float(_short(key, value)) != value:
        return repr(value)
    if isinstance(value, str):
        return json.dumps(value) if _LIKE_ANOTHER_TYPE.fullmatch(value) else value
    return _short(key, value)
