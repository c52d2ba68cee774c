"""Writes files so that each is whole or absent, whenever the process dies."""

import contextlib
import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from configs.migrate import FORMAT_VERSION, READABLE_VERSIONS

_SYNCS = ContextVar("syncs", default=True)


class FolderError(ValueError):
    """A folder cannot be used as asked; nothing in it was changed."""


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a draft beside `path`, which takes its place only once it is complete."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            if _SYNCS.get():
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


@contextlib.contextmanager
def unsynced() -> Iterator[None]:
    """For files that are cheap to make again: they outlast a kill, but maybe not a power cut."""
    token = _SYNCS.set(False)
    try:
        yield
    finally:
        _SYNCS.reset(token)


def write_text(path: Path, text: str) -> None:
    """Replace the file with this text, in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def write_json(path: Path, data: Any) -> None:
    """Replace the file with `data` as strict JSON."""
    write_text(path, json.dumps(data, indent=1, allow_nan=False) + "\n")


def read_versioned_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file. Raises FolderError unless it is of a format that we read."""
    try:
        data: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        found = data["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise FolderError(f"cannot read {path}: {error}") from error
    check_version(path, found)
    return data


def check_version(path: Path, found: Any) -> None:
    """Raise FolderError unless this release reads the format version `found` in the file."""
    if found not in READABLE_VERSIONS:
        raise FolderError(
            f"{path} has format version {found}; this fluidair reads up to {FORMAT_VERSION}"
        )


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Raise FolderError if `folder` has a file of one of these `names`, or such a folder in use."""
    for path in (folder / name for name in names):
        if any(path.iterdir()) if path.is_dir() else os.path.lexists(path):
            raise FolderError(
                f"{folder} already holds {path.name}, which fluidair would write over: choose "
                "another --out"
            )


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """The rows as CSV, with no cell that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(csv_cell, row) for row in rows])
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    """The value, with a leading apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return f"'{value}"
    return value


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` and keep other processes out of it. The lock ends with its process."""
    lock = FileLock(path := folder / ".lock", timeout=0)
    # Ours is always empty, and locking would empty any other.
    if path.is_file() and path.stat().st_size:
        check_free(folder, [path.name])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise FolderError(f"another run is writing to {folder}: choose another --out") from error
    except OSError as error:
        raise FolderError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
