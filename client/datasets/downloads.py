"""Downloads data sets into the cache, through torchvision."""

import contextlib
import logging
import shutil
import socket
from collections.abc import Callable, Iterator
from http.client import HTTPException
from pathlib import Path

from filelock import FileLock

from client.datasets.cache import cache_folder
from client.datasets.dataset import Dataset

_STALL_SECONDS = 30

log = logging.getLogger("client")


def downloaded(name: str, files: str, place: Path, read: Callable[[], Dataset]) -> Dataset:
    """The data set that `read` finds in the cache, downloaded first if it is missing or damaged.

    `name` is torchvision's name for it. If the download fails, the error says to put `files` in
    `place`.
    """
    with contextlib.suppress(ValueError):
        return read()
    with exclusive_download(name, files, place):
        try:
            # Another worker may have fetched it while this one waited.
            return read()
        except ValueError as fault:
            if place.exists():
                log.warning("The cached copy cannot be used: %s", fault)
        fetch(name)
    return read()


def download(torchvision_name: str, files: str, place: Path) -> None:
    """Fetch a data set into the cache. If that fails, the error says to put `files` in `place`."""
    with exclusive_download(torchvision_name, files, place):
        fetch(torchvision_name)


@contextlib.contextmanager
def exclusive_download(name: str, files: str, place: Path) -> Iterator[None]:
    """Keep other processes from downloading, and turn a failure into a ValueError."""
    # torchvision sets no time limit, and would hang on a network that drops packets.
    usual_timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(_STALL_SECONDS)
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with FileLock(cache_folder() / "download.lock"):
            yield
    except (OSError, RuntimeError, HTTPException) as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[-1]
        raise ValueError(
            f"could not download {name} ({cause}). Put {files} in {place}, "
            "or in any folder and name that as data.dir"
        ) from error
    finally:
        socket.setdefaulttimeout(usual_timeout)


def fetch(name: str) -> None:
    """Download into a draft folder and then move the files, so that none is read half written."""
    import torchvision

    cache = cache_folder()
    draft = cache / f"unfinished-{name}"
    # An archive is used again only if its checksum matches; an unpacked file has no such check.
    for leftover in _files(draft):
        if leftover.suffix != ".gz":
            leftover.unlink()
    for archive in cache.glob(
        "cifar-10-python.tar.gz" if name == "CIFAR10" else f"{name}/raw/*.gz"
    ):
        if not (copy := draft / archive.relative_to(cache)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(archive, copy.with_suffix(".part"))
            copy.with_suffix(".part").replace(copy)
    log.info("Downloading %s into %s", name, cache)
    getattr(torchvision.datasets, name)(draft, download=True)
    for file in _files(draft):
        target = cache / file.relative_to(draft)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
    shutil.rmtree(draft)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]
