"""Downloads data sets into the cache, through torchvision."""

import contextlib
import logging
import shutil
import socket
from collections.abc import Callable, Iterator
from http.client import HTTPException
from pathlib import Path

from filelock import FileLock

from client.datasets.cache import PRIVATE, cache_folder
from client.datasets.dataset import Dataset

_STALL_SECONDS = 30
_DOWNLOADS = "fluidair-downloads"

log = logging.getLogger("client")


def downloaded(name: str, files: str, subfolder: str, read: Callable[[Path], Dataset]) -> Dataset:
    """The data set that `read` finds in the cache, downloaded first if it is missing or damaged.

    `name` is torchvision's name for it, and `subfolder` is where torchvision puts its `files`.
    A copy in that subfolder of the cache itself may be the user's, and is only ever read.
    """
    cache = cache_folder()
    given, own = cache / subfolder, cache / _DOWNLOADS / subfolder
    for place in (given, own):
        with contextlib.suppress(ValueError):
            return read(place)
    with _exclusive_download(name, files, given):
        # Another worker may have fetched it while this one waited.
        for place in filter(Path.exists, (given, own)):
            try:
                return read(place)
            except ValueError as fault:
                log.warning("The cached copy cannot be used: %s", fault)
        _fetch(name)
    return read(own)


@contextlib.contextmanager
def _exclusive_download(name: str, files: str, place: Path) -> Iterator[None]:
    """Keep other processes from downloading, and turn a failure into a ValueError."""
    # torchvision sets no time limit, and would hang on a network that drops packets.
    usual_timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(_STALL_SECONDS)
    try:
        (downloads := cache_folder() / _DOWNLOADS).mkdir(PRIVATE, parents=True, exist_ok=True)
        with FileLock(downloads / "lock"):
            yield
    except (OSError, RuntimeError, HTTPException) as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[-1]
        raise ValueError(
            f"could not download {name} ({cause}). Put {files} in {place}, "
            "or in any folder and name that as data.dir"
        ) from error
    finally:
        socket.setdefaulttimeout(usual_timeout)


def _fetch(name: str) -> None:
    """Download into a draft folder and then move the files, so that none is read half written."""
    import torchvision

    downloads = cache_folder() / _DOWNLOADS
    draft = downloads / f"unfinished-{name}"
    # An archive is used again only if its checksum matches; an unpacked file has no such check.
    for leftover in [*draft.rglob("*")]:
        if leftover.is_file() and leftover.suffix != ".gz":
            leftover.unlink()
    archives = "cifar-10-python.tar.gz" if name == "CIFAR10" else f"{name}/raw/*.gz"
    for folder in (downloads, downloads.parent):
        for archive in folder.glob(archives):
            if not (copy := draft / archive.relative_to(folder)).exists():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(archive, copy.with_suffix(".part"))
                copy.with_suffix(".part").replace(copy)
    log.info("Downloading %s into %s", name, downloads)
    getattr(torchvision.datasets, name)(draft, download=True)
    for file in [*filter(Path.is_file, draft.rglob("*"))]:
        target = downloads / file.relative_to(draft)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
    shutil.rmtree(draft)
