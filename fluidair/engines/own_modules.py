"""A user's own modules, packed for machines that lack them.

They travel as one archive, because Flower drops files by their names, such as `test_*.py`.
"""

import ast
import atexit
import base64
import functools
import importlib.util
import io
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from client.packages import PACKAGES
from configs.hashing.libraries import is_installed
from configs.hashing.modules import imports_in
from configs.sources import modules_named_in

# Flower's bundle takes 10 MiB, and text takes a third more.
_MAX_BYTES = 7_000_000


@dataclass(frozen=True)
class Source:
    """The file `name`, such as `package/module.py`, below a `folder` on the import path."""

    folder: Path
    name: str

    @property
    def path(self) -> Path:
        """The file's full path."""
        return self.folder / self.name


def find(*runs: Mapping[str, Any]) -> list[Source]:
    """The user's modules and packages that the runs' settings name, and those that they import."""
    folders = [folder for settings in runs for folder in settings["import_path"]]
    folders += os.environ.get("PYTHONPATH", "").split(os.pathsep)
    own = {Path(folder).resolve() for folder in folders if folder}
    # A single run does not use the comparison's parts, and each of its runs names its own.
    used = [value for run in runs for key, value in run.items() if not key.startswith("compare.")]
    waiting, seen, found = _packages(modules_named_in(used)), set(PACKAGES), []
    while waiting := waiting - seen:
        seen.add(module := min(waiting))
        for source in _sources(module, own):
            found.append(source)
            waiting |= _packages(_imported_by(source.path))
    return found


def pack(*runs: Mapping[str, Any]) -> str:
    """The runs' own modules as text for `install`. Raises ValueError if they cannot travel."""
    sources = find(*runs)
    if compiled := [str(source.path) for source in sources if source.path.suffix != ".py"]:
        raise ValueError(
            f"compiled modules cannot travel with a run: {', '.join(compiled)}. "
            "Install them on every machine, this one included"
        )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for source in sources:
            content = source.path.read_bytes()
            archive.writestr(zipfile.ZipInfo(source.name), content, zipfile.ZIP_DEFLATED)
        archive.comment = "\0".join({str(s.folder): 0 for s in sources}).encode(errors="replace")
    if buffer.tell() > _MAX_BYTES:
        largest = max((source.path for source in sources), key=lambda path: path.stat().st_size)
        raise ValueError(
            f"your modules are too large to travel with a run ({buffer.tell() / 1e6:.0f} MB; the "
            f"largest is {largest}). Install them on every machine, this one included"
        )
    return base64.b64encode(buffer.getvalue()).decode() if sources else ""


@functools.cache
def install(packed: str) -> None:
    """Make what `pack` packed importable in this process."""
    if not packed:
        return
    archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(packed)))
    folders = archive.comment.decode().split("\0")
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    sent = {name: archive.read(name) for name in archive.namelist()}
    modules = {re.split("[/.]", name)[0] for name in sent}
    here = (source for module in modules for source in _sources(module, set(map(Path, folders))))
    # The originals are better where they can be had, since their data files lie beside them.
    if {source.name: source.path.read_bytes() for source in here} != sent:
        copies = tempfile.mkdtemp(prefix="fluidair-modules-")
        atexit.register(shutil.rmtree, copies, ignore_errors=True)
        archive.extractall(copies)
        sys.path.insert(0, copies)


def _packages(modules: Iterable[str]) -> set[str]:
    """The modules' top-level packages, each of which travels whole."""
    return {module.partition(".")[0] for module in modules}


def _sources(module: str, own: set[Path]) -> Iterator[Source]:
    """The files of the top-level `module`, if Python would import it from one of `own`."""
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return
    if spec is None or not (spec.has_location or spec.submodule_search_locations):
        return
    for place in map(Path, spec.submodule_search_locations or [str(spec.origin)]):
        # Clusters' module systems put folders of installed packages on PYTHONPATH.
        if (folder := place.parent.resolve()) in own and not is_installed(place):
            for file in _package_files(place) if place.is_dir() else [place]:
                yield Source(folder, file.relative_to(place.parent).as_posix())


def _package_files(package: Path, above: Iterable[Path] = ()) -> Iterator[Path]:
    line = [*above, package.resolve()]
    for path in sorted(package.iterdir()):
        if path.is_file() and path.name.endswith((".py", *EXTENSION_SUFFIXES)):
            yield path
        elif path.is_dir() and path.name.isidentifier():
            is_environment = (path / "pyvenv.cfg").exists()
            if not is_environment and path.resolve() not in line:
                yield from _package_files(path, line)


def _imported_by(file: Path) -> list[str]:
    try:
        return list(imports_in(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):
        return []  # Importing it will say what is wrong.
