"""Keeps the import paths of earlier releases working. `table.py` lists them all.

Every other package imports this one first, which adds a finder to Python's import system. The
finder acts only on the modules in the table, and gives each a `__getattr__` that looks for a
missing name in its new home.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from fluidair_compat.table import MOVED, RENAMED


class _OldPathFinder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED and name not in RENAMED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            has_members = any(old.startswith(f"{name}.") for old in MOVED)
            return ModuleSpec(name, _RemovedModuleLoader(), is_package=has_members)
        spec.loader = _RemainingModuleLoader(name, spec.origin)
        return spec


class _RemainingModuleLoader(SourceFileLoader):
    """Loads a module that still exists, but has lost some of its names to other modules."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__)


class _RemovedModuleLoader(Loader):
    """Makes a stand-in for a module that has no file any more."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        homes = map(importlib.import_module, MOVED.get(old, ()))
        names = [name for home in homes for name in vars(home) if not name.startswith("_")]
        vars(module)["__all__"] = [*names, *RENAMED.get(old, ())]
        vars(module)["__getattr__"] = partial(_moved_name, old)


def _moved_name(old_module: str, name: str) -> Any:
    if name in RENAMED.get(old_module, ()):
        return pkgutil.resolve_name(RENAMED[old_module][name])
    # Python probes modules for names such as `__path__`, which must not import anything.
    for home in () if name.startswith("__") else MOVED.get(old_module, ()):
        if hasattr(module := importlib.import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module {old_module!r} has no attribute {name!r}")


sys.meta_path.insert(0, _OldPathFinder())
