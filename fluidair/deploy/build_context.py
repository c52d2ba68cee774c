"""The folder from which a deployment builds its image: a checkout, or a copy of this fluidair.

A copy has a record of its files' hashes, so that writing it again replaces only those files.
"""

import contextlib
import hashlib
import importlib.metadata
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from client.packages import PACKAGES
from server.storage.files import replacing, unsynced, write_json

COPY = "fluidair-image"

_SOURCE = Path(__file__).parents[2]
_PROJECT_FILES = ("Dockerfile", ".dockerignore", "pyproject.toml", "README.md", "LICENSE", "NOTICE")
_RECORD = ".written-by-fluidair"
# A package needs no other kind of file, so keys and results that lie in one are not copied.
_SUFFIXES = (".py", ".typed", ".yaml", ".json")


def is_checkout(folder: Path) -> bool:
    """Whether `folder` has all that the image is built from."""
    return all((folder / name).exists() for name in (*_PROJECT_FILES, *PACKAGES))


class SourceCopy:
    """A copy of this fluidair, to be written in `folder`.

    Raises ValueError if that would replace or delete a file that fluidair did not write.
    `unverified` lists what an earlier copy without hashes has in the way, which the caller moves.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = {name: _project_file(name) for name in _PROJECT_FILES}
        for package in PACKAGES:
            for path in _package_files(_SOURCE / package):
                self._files[path.relative_to(_SOURCE).as_posix()] = path.read_bytes()
        self._previous: list[Path] = []
        self.unverified: list[Path] = []

        is_unused = not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
        is_ours = (folder / _RECORD).is_file() and not _SOURCE.is_relative_to(folder.resolve())
        if folder.is_symlink() or not (is_unused or is_ours):
            raise ValueError(f"{folder} is in the way: move it, or choose another --out")
        if is_unused:
            return
        if hashes := _read_hashes(folder / _RECORD):
            self._previous = self._unchanged_files(hashes)
        else:
            names = (*_PROJECT_FILES, *PACKAGES)
            self.unverified = [path for path in folder.iterdir() if path.name in names]

    def write(self) -> None:
        """Replace the earlier copy. If this is interrupted, the record covers what is there."""
        for path in self._previous:
            path.unlink()
            with contextlib.suppress(OSError):
                for parent in path.relative_to(self._folder).parents[:-1]:
                    (self._folder / parent).rmdir()
        self._folder.mkdir(exist_ok=True)
        hashes = {name: _hash(content) for name, content in self._files.items()}
        write_json(self._folder / _RECORD, hashes)
        with unsynced():
            for name, content in self._files.items():
                (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(self._folder / name) as file:
                    file.write(content)

    def _unchanged_files(self, hashes: Mapping[str, str]) -> list[Path]:
        """The earlier copy's files. Raises ValueError if any other file is in the way."""
        folders = {parent.as_posix() for name in self._files for parent in Path(name).parents}
        unchanged = []
        for path in sorted(self._folder.rglob("*")):
            name = path.relative_to(self._folder).as_posix()
            if path.is_symlink():
                is_in_the_way = name in self._files or name in folders
            elif path.is_dir():
                is_in_the_way = name in self._files
            elif name in hashes and hashes[name] == _hash(path.read_bytes()):
                unchanged.append(path)
                is_in_the_way = False
            else:
                is_in_the_way = name in hashes or name in self._files or name in folders
            if is_in_the_way:
                raise ValueError(
                    f"{path} is not as fluidair wrote it: move it, or choose another --out. "
                    "To add packages to the image, name a base that has them in FLUIDAIR_BASE"
                )
        return unchanged


def _read_hashes(record: Path) -> dict[str, str]:
    """The hashes by file name; none if the record is empty or damaged."""
    try:
        return dict(json.loads(record.read_bytes()))
    except (ValueError, TypeError):
        return {}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _project_file(name: str) -> bytes:
    if is_checkout(_SOURCE):
        return (_SOURCE / name).read_bytes()
    # The wheel carries these among its metadata.
    for file in importlib.metadata.files("fluidair") or []:
        if file.parts[-2:] == ("extra_metadata", name):
            return file.read_binary()
    raise ValueError(f"this install of fluidair lacks its {name}: install it again")


def _package_files(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.suffix in _SUFFIXES:
            yield path
        elif path.is_dir() and path.name.isidentifier() and path.name != "secrets":
            yield from _package_files(path)
