"""Writes a report's files, and never replaces or deletes one that the user has made or edited.

A hidden file in the folder lists what fluidair has written there, with the hash of each file.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from configs.migrate.folders import report_files
from server.storage.files import FolderError, replacing, write_json
from server.storage.tables import stand_in_of, write_table

_LIST = ".written.json"

# The hashes that a file may have, by its path in the folder. It has two while it is being replaced.
_Written = dict[str, list[str]]


def check_unedited(folder: Path) -> None:
    """Raise FolderError if the user has edited a file that the next report would replace."""
    written = _read_list(folder)
    _check_replaceable(folder, written, written)


def write_outputs(folder: Path, files: Mapping[str, bytes], keep_others: bool = False) -> None:
    """Write `files`, by their paths in `folder`. Raises FolderError before it changes anything.

    Unless `keep_others`, the files of earlier calls are removed, since they would pass for current.
    """
    before = _read_list(folder)
    _check_replaceable(folder, files, before)
    now = {name: [_hash(content)] for name, content in files.items()}
    write_json(folder / _LIST, before | {name: now[name] + before.get(name, []) for name in now})
    for name, content in files.items():
        (path := folder / name).parent.mkdir(exist_ok=True)
        if path.suffix == ".csv":
            write_table(path, content.decode())
        else:
            with replacing(path) as file:
                file.write(content)
        # A table that is open in a spreadsheet keeps its old text.
        now[name] = sorted({_hash(each.read_bytes()) for each in _copies(path)})
    for name in () if keep_others else before.keys() - files.keys():
        for path in _copies(folder / name):
            if _has_hash(path, before[name]):
                path.unlink()
    write_json(folder / _LIST, before | now if keep_others else now)


def remove_outputs(folder: Path) -> None:
    """Remove an earlier report, which would pass for that of the folder's present results."""
    if _read_list(folder):
        write_outputs(folder, {})


def _check_replaceable(folder: Path, names: Iterable[str], written: _Written) -> None:
    for name in names:
        for path in _copies(folder / name):
            if not _has_hash(path, written.get(name, [])):
                raise FolderError(
                    f"{path} would be replaced, but fluidair did not write it, or it has been "
                    "edited since. Rename or remove it, and run the command again"
                )


def _read_list(folder: Path) -> _Written:
    if not (path := folder / _LIST).exists():
        found = {name: _copies(folder / name) for name in report_files(folder)}
        return {name: [_hash(each.read_bytes()) for each in found[name]] for name in found}
    try:
        written = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise FolderError(f"cannot read {path}: {error}") from error
    # A folder may come from someone else, and its list must not lead out of it.
    inside = folder.resolve()
    return {k: v for k, v in written.items() if (folder / k).resolve().is_relative_to(inside)}


def _copies(path: Path) -> list[Path]:
    """Whichever exist of the file and, for a table, its stand-in."""
    paths = [path, stand_in_of(path)] if path.suffix == ".csv" else [path]
    return [each for each in paths if each.exists()]


def _has_hash(path: Path, hashes: list[str]) -> bool:
    return path.is_file() and _hash(path.read_bytes()) in hashes


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
