"""Finds the user's own modules, and hashes their source without comments, docstrings or layout."""

import ast
import functools
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, NamedTuple

from configs.hashing.libraries import find_spec, is_library, large_package

# For each imported module, its spec and the hash that its file had then. A reload has a new spec.
_AT_IMPORT: dict[str, tuple[ModuleSpec, str]] = {}
_IMPORT = re.compile(rb"\n *(?:from|import) (\w+)")


class OwnModule(NamedTuple):
    """A module of the user's: its file, that file's hash, and the hash of the imported version."""

    path: Path
    on_disk: str
    imported: str


def own_modules(names: Iterable[str]) -> dict[str, OwnModule]:
    """The user's own modules among `names`, and those that they import in turn, by name.

    A large package has one entry, such as `package.*`, for the bytes of all its source files.
    """
    waiting, seen, found = set(names), {"", "__main__"}, {}
    while waiting := waiting - seen:
        seen.add(name := min(waiting))
        waiting.add(parent := name.rpartition(".")[0])
        if is_library(name) or ((folder := large_package(name)) and parent):
            continue
        spec = find_spec(name)
        if spec is None or not spec.has_location or not (path := Path(str(spec.origin))).is_file():
            continue
        if folder:
            digest, imports = _read_whole(folder, _versions(folder))
        else:
            digest, imports = _read(path.read_bytes(), spec.parent or "")
        if name in sys.modules and _AT_IMPORT.get(name, (None,))[0] is not spec:
            _AT_IMPORT[name] = spec, digest
        imported = _AT_IMPORT[name][1] if name in sys.modules else digest
        found[f"{name}.*" if folder else name] = OwnModule(folder or path, digest, imported)
        waiting.update(imports)
    return found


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


def _versions(folder: Path) -> tuple[tuple[str, int], ...]:
    """Each source file in a package, and the time of its last change."""
    files = (file for file in folder.rglob("*.py") if file.is_file())
    return (*sorted((f.relative_to(folder).as_posix(), f.stat().st_mtime_ns) for f in files),)


@functools.lru_cache(maxsize=8)
def _read_whole(folder: Path, versions: tuple[tuple[str, int], ...]) -> tuple[str, tuple[str, ...]]:
    """The hash of a package's files, and the top-level modules that they seem to import."""
    digest, imports = hashlib.sha256(), set()
    for name, _ in versions:
        content = b"\n" + (folder / name).read_bytes()
        digest.update(hashlib.sha256(os.fsencode(name) + content).digest())
        imports.update(_IMPORT.findall(content))
    return digest.hexdigest(), (*map(bytes.decode, imports),)
