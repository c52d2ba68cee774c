"""Searches below `data.dir` for a data set, and describes what is there when it finds none."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from client.datasets.archives import is_archive, reading, unpacked

_DEPTH = 4
_MOST_NAMED = 8
_NEVER = "(?!)"


def entries(folder: Path) -> list[Path]:
    """What a folder holds, sorted, without hidden files. A missing folder holds nothing."""
    with reading(folder):
        inside = folder.iterdir() if folder.is_dir() else ()
        return sorted(path for path in inside if not is_hidden(path.name))


def is_hidden(name: str) -> bool:
    """Whether a file or folder is one that file managers and editors leave behind."""
    return name.startswith(".") or name == "__MACOSX"


def places(
    path: Path, own: str = _NEVER, foreign: str = _NEVER, depth: int = _DEPTH
) -> Iterator[Path]:
    """The folders in which to look for a data set: `path`, and then some of those below it.

    A folder or archive is entered if it is the only one there, or its name matches `own`; but never
    if it matches `foreign`. Both are regular expressions for names in lower case.
    """
    if is_archive(path):
        path = unpacked(path)
    yield path
    inside = entries(path) if depth else []
    nested = [each for each in inside if each.is_dir()] + list(filter(is_archive, inside))
    for each in nested:
        name = each.name.lower()
        if (len(nested) == 1 or re.search(own, name)) and not re.search(foreign, name):
            yield from places(each, own, foreign, depth - 1)


def what_it_holds(path: Path) -> str:
    """A sentence that lists what `path` holds, for an error message."""
    if path.is_file() and not is_archive(path):
        return f"{path.name} is a file of another kind"
    inside = entries(unpacked(path) if is_archive(path) else path)
    names = [
        f"{each.name}/ ({some_of(_names(entries(each)), 3)})" if each.is_dir() else each.name
        for each in inside[:_MOST_NAMED]
    ]
    return f"It holds {some_of([*names, *_names(inside[_MOST_NAMED:])])}"


def some_of(names: Iterable[str], most: int = _MOST_NAMED) -> str:
    """The first few names as text, such as "a, b and 5 more"."""
    listed = list(names)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more or "nothing"


def _names(paths: list[Path]) -> list[str]:
    return [path.name + "/" * path.is_dir() for path in paths]
