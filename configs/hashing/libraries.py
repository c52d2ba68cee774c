"""Tells the user's own code from libraries, and imports nothing to do so.

A package is installed if an installer has put its files where they are. An editable install and a
checkout on PYTHONPATH are not: they may be the user's own project, so their edits must count.
"""

import functools
import importlib.metadata
import importlib.util
import inspect
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from client.packages import PACKAGES

# Parsing takes about a second for each megabyte.
LARGE_PACKAGE_BYTES = 3_000_000


def is_library(module: str) -> bool:
    """Whether the module belongs to Python, to fluidair or to an installed distribution."""
    package = module.partition(".")[0]
    if package in PACKAGES or package in sys.stdlib_module_names:
        return True
    return any(map(is_installed, _places(package)))


def is_installed(path: Path) -> bool:
    """Whether the path lies in `site-packages`, or a distribution beside it has installed it."""
    is_in_site = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_in_site or path.name in _installed_in(path.parent)


def large_package(module: str) -> Path | None:
    """The folder of the module's package, if that has too much source to follow its imports."""
    return next(filter(_is_large, _places(module.partition(".")[0])), None)


def find_spec(name: str) -> ModuleSpec | None:
    """Where Python finds the module `name`."""
    if name in sys.modules:
        # A lazy module is loaded as soon as it is asked for any attribute.
        spec = inspect.getattr_static(sys.modules[name], "__spec__", None)
        return spec if isinstance(spec, ModuleSpec) else None
    parent, _, last = name.rpartition(".")
    if not parent:
        return importlib.util.find_spec(last) if last else None
    package = find_spec(parent)
    if package is None or not package.submodule_search_locations:
        return None
    # Under its full name, a folder with no __init__.py could not be found before its parent is in.
    spec = PathFinder.find_spec(last, list(package.submodule_search_locations))
    if spec is not None:
        spec.name = name
    return spec


def _places(package: str) -> list[Path]:
    """The folders of a top-level package, or the file of a top-level module."""
    if package == "__main__" or (spec := find_spec(package)) is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [str(spec.origin)]]


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    # Only an installer writes a RECORD. The `egg-info` that a build leaves in a project has none.
    found = importlib.metadata.distributions(path=[str(folder)])
    lines = (line for each in found for line in (each.read_text("RECORD") or "").splitlines())
    return {line.partition(",")[0].partition("/")[0] for line in lines}


@functools.cache
def _is_large(folder: Path) -> bool:
    sizes = (file.stat().st_size for file in folder.rglob("*.py") if file.is_file())
    return (folder / "__init__.py").is_file() and sum(sizes) > LARGE_PACKAGE_BYTES
