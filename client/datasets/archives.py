"""Unpacks zip and tar archives into the cache, once, and names any file that is damaged."""

import contextlib
import logging
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from client.datasets.cache import PRIVATE, cache_folder, fingerprint

MAX_BYTES = 16_000_000_000
MAX_FILES = 2_000_000
_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")

log = logging.getLogger("client")


@contextlib.contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong as a library reads the file into a ValueError that names it."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise ValueError(f"cannot read {path}: {error}") from error
        cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(":")
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise ValueError(f"{path} is cut off or damaged, or cannot be used: {cause}") from error


def is_archive(path: Path) -> bool:
    """Whether `path` is a file that is named like a zip or tar archive."""
    return path.name.lower().endswith(_SUFFIXES) and path.is_file()


def unpacked(archive: Path) -> Path:
    """A folder with the archive's files. Raises ValueError naming the archive."""
    folder = cache_folder() / "unpacked" / fingerprint([archive]) / archive.name
    if folder.is_dir():
        return folder
    with reading(archive):
        for parent in (folder.parents[1], folder.parent):
            parent.mkdir(PRIVATE, parents=True, exist_ok=True)
        with FileLock(folder.parent / "lock"), TemporaryDirectory(dir=folder.parent) as own:
            if not folder.is_dir():
                log.info("Unpacking %s, once", archive)
                (draft := Path(own, "draft")).mkdir()
                (_unzip if archive.suffix.lower() == ".zip" else _untar)(archive, draft)
                draft.rename(folder)
    return folder


def _unzip(archive: Path, folder: Path) -> None:
    with zipfile.ZipFile(archive) as opened:
        entries = opened.infolist()
        check_size(len(entries), sum(entry.file_size for entry in entries))
        opened.extractall(folder)


def _untar(archive: Path, folder: Path) -> None:
    size = 0
    with tarfile.open(archive) as opened:
        for count, member in enumerate(opened, start=1):
            check_size(count, size + member.size)
            size += _copy_out(opened, member, folder)
        # The checksum of a compressed tar follows its last file, and is compared only if read.
        while opened.fileobj.read(1 << 20):
            size += 1 << 20
            check_size(0, size)


def _copy_out(opened: tarfile.TarFile, member: tarfile.TarInfo, folder: Path) -> int:
    """Write a folder or a plain file, and return its size. A link becomes a copy of its target.

    So nothing can lead out of `folder`. tarfile's own filters for that came after Python 3.11.2.
    """
    target = (folder / member.name.lstrip("/")).resolve()
    if not target.is_relative_to(folder.resolve()):
        raise tarfile.TarError(f"{member.name!r} would be written outside its folder")
    (target if member.isdir() else target.parent).mkdir(parents=True, exist_ok=True)
    if member.isdir():
        return 0
    with contextlib.suppress(KeyError):
        if source := opened.extractfile(member):
            with source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy)
                return copy.tell()
    raise tarfile.TarError(f"{member.name!r} is neither a file nor a link to a file in it")


def check_size(files: int, size: int) -> None:
    """Raise ValueError if a file unpacks to so many files or bytes that it may fill the disk."""
    if files > MAX_FILES or size > MAX_BYTES:
        raise ValueError(f"it is more than the limit of {MAX_FILES:,} files or {MAX_BYTES:,} bytes")
