"""Writes docs/reference.md from the public names and their docstrings.

Run `python scripts/reference.py` after changing either. A test fails while the page is out of date.
"""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from channel_sim.hardware import BUILT_IN as HARDWARE_NAMES
from channel_sim.schemes import BUILT_IN as SCHEMES
from ota_strategy.planners.registry import PLANNERS

PAGE = Path(__file__).parents[1] / "docs/reference.md"
# A name that several of these offer is described under the first.
PACKAGES = (
    "fluidair",
    "fluidair.gym",
    "ota_strategy",
    "ota_strategy.planners",
    "channel_sim",
    "channel_sim.schemes",
    "channel_sim.channels",
    "channel_sim.controls",
    "channel_sim.hardware",
    "channel_sim.interference",
    "channel_sim.propagation",
    "channel_sim.geometry",
    "channel_sim.files",
    "ota_strategy.planners.pdd",
)
_OURS = ("fluidair.", "ota_strategy.", "channel_sim.")
_SECTION = re.compile(r"^(Parameters|Attributes)\n-+\n", re.MULTILINE)
_INTRODUCTION = """# Python reference

This page has every class and function that a package offers in its `__all__`. Any other name is
internal. `scripts/reference.py` makes it from the docstrings. The symbols are those of
[the model](model.md), and [the glossary](glossary.md) explains the words.
"""


def page() -> str:
    """The text of the page."""
    seen: list[Any] = [*SCHEMES.values()]
    planners = {name: PLANNERS.factory(name) for name in PLANNERS.built_in}
    modules = [importlib.import_module(name.partition(":")[0]) for name in HARDWARE_NAMES.values()]
    hardware = {name: getattr(each, name) for each in modules[1:] for name in each.__all__}
    seen += planners.values()
    sections: dict[str, list[tuple[str, Any]]] = {}
    for package in map(importlib.import_module, PACKAGES):
        entries = sections[package.__name__] = []
        for name in package.__all__:
            value = getattr(package, name)
            if _is_ours(value) and value not in seen:
                seen.append(value)
                entries.append((name, value))
    sections["Built-in planners"] = [(kind.__name__, kind) for kind in planners.values()]
    sections["Built-in hardware, and its channels"] = list(hardware.items())
    sections["Built-in schemes"] = [(kind.__name__, kind) for kind in SCHEMES.values()]
    contents = [
        f"- **{heading}**: " + ", ".join(f"[{name}](#{name.lower()})" for name, _ in entries)
        for heading, entries in sections.items()
    ]
    parts = [_INTRODUCTION.strip(), "\n".join(contents)]
    for heading, entries in sections.items():
        parts.append(f"## {heading}")
        for name, value in entries:
            parts += [f"### {name}", *_described(value, not heading.startswith("Built-in"))]
    return "\n\n".join(parts) + "\n"


def documented(value: Any) -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """Each section of a docstring, with the name, type and meaning of each of its entries."""
    _, *rest = _SECTION.split(inspect.cleandoc(value.__doc__))
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        entries = re.findall(r"^(\S.*?)(?: : (.*))?\n((?: +.*\n?)+)", body, re.MULTILINE)
        yield title, [(name, kind, " ".join(text.split())) for name, kind, text in entries]


def _is_ours(value: Any) -> bool:
    is_code = inspect.isclass(value) or inspect.isfunction(value)
    return is_code and value.__module__.startswith(_OURS)


def _described(value: Any, with_members: bool) -> Iterator[str]:
    if (call := _call(value)) is not None:
        yield f"```text\n{textwrap.fill(call, 116, subsequent_indent='    ')}\n```"
    yield _markdown(_SECTION.split(inspect.cleandoc(value.__doc__))[0].strip())
    yield from (f"In a config it is `{name}`." for name, kind in SCHEMES.items() if kind is value)
    for title, entries in documented(value):
        typed = any(kind for _, kind, _ in entries)
        rows = [[title.removesuffix("s"), *["Type or shape"] * typed, "Meaning"]]
        rows += [[f"`{name}`", *[kind] * typed, text] for name, kind, text in entries]
        yield _table(rows)
    if with_members and inspect.isclass(value) and (members := list(_members(value))):
        yield _table([["Member", "What it is or does"], *members])


def _call(value: Any) -> str | None:
    """How a function is called or a class is built, without the annotations."""
    if inspect.isclass(value) and (issubclass(value, Exception) or _is_protocol(value)):
        return None
    return f"{value.__name__}({_arguments(value)})"


def _is_protocol(kind: type) -> bool:
    return any(base.__name__ == "Protocol" for base in kind.__bases__)


def _arguments(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return text[1:-1].replace("<factory>", "{}")


def _members(kind: type) -> Iterator[list[str]]:
    """The public methods and properties that we have written, the class's own first."""
    seen = set()
    for base in filter(_is_ours, kind.__mro__):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for node in getattr(definition, "body", ()):
            if not isinstance(node, ast.FunctionDef) or node.name[0] == "_" or node.name in seen:
                continue
            seen.add(node.name)
            member = getattr(base, node.name)
            call = f"({_arguments(member)})" if callable(member) else ""
            text = _SECTION.split(ast.get_docstring(node) or "")[0]
            yield [f"`{node.name}{call}`", " ".join(text.split())]


def _table(rows: list[list[str]]) -> str:
    heading, *body = (
        f"| {' | '.join(_markdown(c).replace('|', '&#124;') for c in r)} |" for r in rows
    )
    return "\n".join([heading, "|---" * len(rows[0]) + "|", *body])


def _markdown(text: str) -> str:
    """The text with its formulas escaped. Code, indented or in backticks, stays as it is."""
    pieces = re.split(r"(`[^`]*`|^    .*$)", text, flags=re.MULTILINE)
    pieces[::2] = [re.sub(r"([*<]|(?<!\w)_)", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
