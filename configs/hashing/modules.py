"""Finds the user's own modules, and hashes their source without comments, docstrings or layout."""

import ast
import functools
import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from client.packages import PACKAGES

# For each imported module, its spec and the hash that its file had then. A reload has a new spec.
_AT_IMPORT: dict[str, tuple[ModuleSpec, str]] = {}


class OwnModule(NamedTuple):
    """A module of the user's: its file, that file's hash, and the hash of the imported version."""

    path: Path
    on_disk: str
    imported: str


def own_modules(names: Iterable[str]) -> dict[str, OwnModule]:
    """The user's own modules among `names`, and those that they import in turn, by name."""
    waiting, seen, found = set(names), {"", "__main__"}, {}
    while waiting := waiting - seen:
        seen.add(name := min(waiting))
        waiting.add(name.rpartition(".")[0])
        spec = None if is_library(name) else _spec(name)
        if spec is None or not spec.has_location or not Path(str(spec.origin)).is_file():
            continue
        path = Path(str(spec.origin))
        digest, imports = _read(path.read_bytes(), spec.parent or "")
        if name in sys.modules and _AT_IMPORT.get(name, (None,))[0] is not spec:
            _AT_IMPORT[name] = spec, digest
        found[name] = OwnModule(
            path, digest, _AT_IMPORT[name][1] if name in sys.modules else digest
        )
        waiting.update(imports)
    return found


def is_library(module: str) -> bool:
    """Whether the module belongs to Python, to fluidair or to an installed distribution."""
    package = module.partition(".")[0]
    if package in PACKAGES or package in sys.stdlib_module_names:
        return True
    if package in ("", "__main__") or (spec := _spec(package)) is None:
        return False
    places = spec.submodule_search_locations or [str(spec.origin)]
    return any(is_installed(Path(place)) for place in places)


def is_installed(path: Path) -> bool:
    """Whether the path lies in a folder into which packages are installed."""
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def imports_in(tree: ast.AST, package: str = "") -> Iterator[str]:
    """The names that code in `package` may import as modules, also from inside its functions."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level) if package or not level:
                above = package.rsplit(".", level - 1)[0] if level else None
                parent = ".".join(filter(None, (above, module)))
                yield from (f"{parent}.{alias.name}" for alias in names)
            case ast.Call(func=called, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(called).endswith(("import_module", "__import__")):
                    yield name


def syntax_text(node: Any) -> str:
    """A syntax tree as text. Unlike `ast.dump`, it omits the empty fields that new Pythons add."""
    if isinstance(node, list):
        return f"[{', '.join(syntax_text(each) for each in node if not _has_no_effect(each))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    return type(node).__name__ + "".join(f"({key}={syntax_text(value)})" for key, value in fields)


def _has_no_effect(node: Any) -> bool:
    """Whether a statement does nothing on import: a docstring, `pass`, or the `__main__` block."""
    match node:
        case ast.Expr(value=ast.Constant()) | ast.Pass():
            return True
        case ast.If(test=test, orelse=[]):
            return ast.unparse(test) == "__name__ == '__main__'"
    return False


@functools.lru_cache(maxsize=256)
def _read(content: bytes, package: str) -> tuple[str, tuple[str, ...]]:
    """The hash of a module's file, and what it imports. Every run of a comparison asks again."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        # It is a compiled module, or importing it will say what is wrong.
        return hashlib.sha256(content).hexdigest(), ()
    tree.body = [statement for statement in tree.body if not _has_no_effect(statement)]
    return hashlib.sha256(syntax_text(tree).encode()).hexdigest(), (*imports_in(tree, package),)


def _spec(name: str) -> ModuleSpec | None:
    """Where Python finds the module `name`. Nothing is imported to find that out."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, last = name.rpartition(".")
    if not parent:
        return importlib.util.find_spec(last) if last else None
    package = _spec(parent)
    if package is None or not package.submodule_search_locations:
        return None
    # Under its full name, a folder with no __init__.py could not be found before its parent is in.
    spec = PathFinder.find_spec(last, list(package.submodule_search_locations))
    if spec is not None:
        spec.name = name
    return spec
