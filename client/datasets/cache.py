"""The cache folder, and the decoded data sets that are kept in it between runs."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock

from client.datasets.dataset import Dataset, Owners
from client.datasets.hashing import hash_of

# The mode of a folder that only its owner can enter.
PRIVATE = 0o700
_FORMAT = 3
_ENTRY_NAME = re.compile(r"[0-9a-f]{24}(\.lock)?")
# These mean that an entry is missing or cut off, or that the cache cannot be written.
_NOT_CACHED = (OSError, ValueError, EOFError)

log = logging.getLogger("client")


def cache_folder() -> Path:
    """The folder $FLUIDAIR_CACHE or ~/.cache/fluidair; or a temporary one, if there is no home.

    A chosen folder may be the user's own, so its mode stays, and only our entries are closed.
    """
    if chosen := os.environ.get("FLUIDAIR_CACHE"):
        try:
            folder = Path(chosen).expanduser().absolute()
        except RuntimeError as error:
            raise ValueError(f"FLUIDAIR_CACHE is {chosen}, but there is no such home") from error
        with contextlib.suppress(OSError):
            folder.mkdir(PRIVATE, parents=True, exist_ok=True)
    else:
        folder = _usual_cache()
    _close_entries(folder)
    return folder


def _usual_cache() -> Path:
    with contextlib.suppress(RuntimeError, OSError):
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
        (folder := home / "fluidair").mkdir(PRIVATE, parents=True, exist_ok=True)
        _close(folder)
        return folder
    return Path(_temporary_cache().name)


def _close_entries(folder: Path) -> None:
    """Take away any access that others have to the copies of data in the cache."""
    with contextlib.suppress(OSError):
        for entry in (*folder.glob("decoded-[0-9]/*"), *folder.glob("unpacked/*")):
            if _ENTRY_NAME.fullmatch(entry.name):
                _close(entry)


def _close(path: Path) -> None:
    # It fails on a read-only disk and for another user's files. A link leads to what is not ours.
    with contextlib.suppress(OSError):
        if (mode := path.lstat().st_mode) & ~PRIVATE & 0o777 and not path.is_symlink():
            path.chmod(mode & PRIVATE)


@cache
def _temporary_cache() -> tempfile.TemporaryDirectory[str]:
    log.warning("There is no home folder to write in. To keep data sets, set FLUIDAIR_CACHE")
    return tempfile.TemporaryDirectory(prefix="fluidair-cache-")


def fingerprint(sources: Iterable[Path], variant: object = None) -> str:
    """A hash of `variant` and of the files' paths, sizes and times of change."""
    digest = hashlib.sha256(json.dumps(variant).encode())
    for source in sources:
        try:
            status = source.stat()
        except OSError as error:
            raise ValueError(f"cannot read {source}: {error.strerror}") from error
        # A copy or an unpacked file may keep the time of its contents, but not that of its status.
        times = status.st_mtime_ns, status.st_ctime_ns
        digest.update(f"{source.absolute()!r} {status.st_size} {times}".encode())
    return digest.hexdigest()[:24]


def decoded_once(
    sources: Iterable[Path], decode: Callable[[], Dataset], variant: object = None
) -> Dataset:
    """The result of `decode()`, cached until a source file or `variant` (JSON data) changes.

    The inputs are memory-mapped, so a client reads only the rows of its own partition.
    """
    entry = cache_folder() / f"decoded-{_FORMAT}" / fingerprint(sources, variant)
    with contextlib.suppress(*_NOT_CACHED):
        return _open(entry)
    with contextlib.ExitStack() as held:
        # Of the workers that start together, one decodes and the others wait for it.
        with contextlib.suppress(*_NOT_CACHED):
            entry.parent.mkdir(PRIVATE, parents=True, exist_ok=True)
            held.enter_context(FileLock(entry.with_suffix(".lock"), mode=0o600))
            return _open(entry)
        dataset = decode()
        with contextlib.suppress(*_NOT_CACHED):
            _store(dataset, entry)
            return _open(entry)
        return dataset


def _open(entry: Path) -> Dataset:
    classes = json.loads((entry / "classes.json").read_text())
    inputs = np.load(entry / "inputs.npy", mmap_mode="r")
    choices = json.loads((entry / "choices.json").read_text())
    owners = None
    if (names := entry / "owners.json").exists():
        owners = Owners(np.load(entry / "owners.npy"), tuple(json.loads(names.read_text())))
    labels, inputs_hash = np.load(entry / "labels.npy"), (entry / "inputs.sha256").read_text()
    return Dataset(inputs, labels, tuple(classes), choices, owners, inputs_hash=inputs_hash)


def _store(dataset: Dataset, entry: Path) -> None:
    with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
        draft = Path(scratch, "entry")
        draft.mkdir(PRIVATE)
        np.save(draft / "inputs.npy", dataset.inputs)
        (draft / "inputs.sha256").write_text(hash_of(dataset.inputs))
        np.save(draft / "labels.npy", dataset.labels)
        (draft / "classes.json").write_text(json.dumps(dataset.classes))
        (draft / "choices.json").write_text(json.dumps(dataset.choices))
        if dataset.owners is not None:
            np.save(draft / "owners.npy", dataset.owners.of_samples)
            (draft / "owners.json").write_text(json.dumps(dataset.owners.names))
        shutil.rmtree(entry, ignore_errors=True)
        draft.rename(entry)
