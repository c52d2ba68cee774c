"""The folder from which a deployment builds its image."""

import importlib.metadata
import shutil
from pathlib import Path

from client.packages import PACKAGES

COPY = "fluidair-image"

_SOURCE = Path(__file__).parents[2]
_PROJECT_FILES = ("Dockerfile", ".dockerignore", "pyproject.toml", "README.md", "LICENSE", "NOTICE")
_MARK = ".written-by-fluidair"


def write_build_context(out: Path) -> str:
    """Copy this fluidair into `out`, unless that is a checkout. Return the path from `out`."""
    if _is_checkout(out):
        return "."
    copy = out / COPY
    if copy.exists():
        if not (copy / _MARK).exists() or _SOURCE.is_relative_to(copy.resolve()):
            raise ValueError(f"{copy} is in the way: move it, or choose another --out")
        shutil.rmtree(copy)
    copy.mkdir()
    (copy / _MARK).touch()
    for name in _PROJECT_FILES:
        (copy / name).write_bytes(_project_file(name))
    for package in PACKAGES:
        _copy_files(_SOURCE / package, copy / package)
    return f"./{COPY}"


def _is_checkout(folder: Path) -> bool:
    return all((folder / name).exists() for name in (*_PROJECT_FILES, *PACKAGES))


def _project_file(name: str) -> bytes:
    if _is_checkout(_SOURCE):
        return (_SOURCE / name).read_bytes()
    # The wheel carries these among its metadata.
    for file in importlib.metadata.files("fluidair") or []:
        if file.parts[-2:] == ("extra_metadata", name):
            return file.read_binary()
    raise ValueError(f"this install of fluidair lacks its {name}: install it again")


def _copy_files(source: Path, target: Path) -> None:
    """Copy a package without its file modes: the install may be read-only, but the copy not."""
    target.mkdir()
    for path in source.iterdir():
        if path.is_file() and path.suffix != ".key":
            shutil.copyfile(path, target / path.name)
        elif path.is_dir() and path.name != "__pycache__":
            _copy_files(path, target / path.name)
