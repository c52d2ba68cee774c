"""YAML as people write it, read into flat settings.

PyYAML parses; the values are typed here by YAML 1.2's rules, since its own read `1e-3` as text,
`010` as 8 and `no` as false.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from channel_sim.text import plain_number_text, read_text
from configs.keys import PATH_KEYS, SECTIONS, ConfigError, FlatSettings, full_key
from configs.migrate.settings import with_current_names

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_VALUES = 200_000

_NULLS = ("", "~", "null", "none")
# There `none` is the name of a scheme, and not null.
_SCHEME_KEYS = ("transmission", "transmission.name", "transmission.inner")
_WORDS = {"true": True, "false": False} | dict.fromkeys(_NULLS)
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3})*")
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.inf)|\.nan")
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:\w+")


def read_settings(path: Path, places: dict[str, str] | None = None) -> FlatSettings:
    """The settings in a file, `extends` among them. Errors name the file and the line.

    `places` is told where each key stands, for faults that show only later.
    """
    try:
        text = read_text(path, MAX_BYTES, ignorable=r"(^|\s)#.*")
    except ValueError as error:
        raise ConfigError(str(error)) from error
    try:
        root = _parse(text)
        if root is None:
            return {}
        if not isinstance(root, yaml.MappingNode):
            raise _at(root, "a config is made of `key: value` lines, with a space after the colon")
        reader = _Reader()
        settings = reader.settings(root)
        if places is not None:
            places |= {key: f"{path}, line {line}" for key, line in reader.lines.items()}
        return with_current_names(settings)
    except ConfigError as error:
        raise ConfigError(f"{path}, {error}") from error


def read_value(key: str, text: str) -> Any:
    """The value that `text` stands for, when it is typed for `key` on the command line."""
    if key in PATH_KEYS:
        return None if text.strip() in ("", "null") else text
    try:
        root = _parse(text)
        return None if root is None else _Reader().value(root, key)
    except ConfigError as error:
        raise ConfigError(f"cannot read {key}={text}: {error}") from error


def _parse(text: str) -> yaml.Node | None:
    text = text.replace("\u00a0", " ")
    try:
        depth = aliases = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            if depth > MAX_DEPTH:
                raise _at(event, f"nested deeper than the limit of {MAX_DEPTH}")
            if aliases > MAX_ALIASES:
                raise _at(event, f"more aliases than the limit of {MAX_ALIASES}")
        root: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
        return root
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = "\t" in text.split("\n")[line - 1]
        problem = "YAML allows no tabs: use spaces" if tabbed else error.problem
        raise ConfigError(f"line {line}: {problem}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ConfigError(f"line {line}: {error.reason}") from error


class _Reader:
    """Walks one document, counting what its aliases expand to."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self._visited = 0

    def settings(self, root: yaml.MappingNode) -> FlatSettings:
        flat: FlatSettings = {}
        for name, key_node, node in self._leaves(root):
            try:
                key = name if name == "extends" else full_key(name)
            except ConfigError as error:
                raise _at(key_node, str(error)) from error
            if key in flat:
                raise _at(key_node, f"{key} is set twice")
            flat[key], self.lines[key] = self.value(node, key), key_node.start_mark.line + 1
            if key in PATH_KEYS and flat[key] is not None and isinstance(node, yaml.ScalarNode):
                flat[key] = node.value
        return flat

    def value(self, node: yaml.Node, key: str, depth: int = 0) -> Any:
        self._visited += 1
        if self._visited > MAX_VALUES or depth > MAX_DEPTH:
            raise _at(node, f"aliases expand past the limit of {MAX_VALUES:,} values")
        if not _STANDARD_TAG.fullmatch(node.tag):
            raise _at(node, f"the tag {node.tag} is not allowed")
        if isinstance(node, yaml.MappingNode):
            return {
                name: self.value(inner, f"{key}.{name}", depth + 1)
                for name, _, inner in _entries(node)
            }
        if isinstance(node, yaml.ScalarNode):
            names_scheme = key.endswith(_SCHEME_KEYS) and node.value.lower() == "none"
            return node.value if node.style or names_scheme else _plain_value(node.value)
        return [self.value(inner, key, depth + 1) for inner in node.value]

    def _leaves(self, root: yaml.MappingNode) -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
        for name, key_node, node in _entries(root):
            if name in SECTIONS and isinstance(node, yaml.MappingNode):
                for inner, *nodes in _entries(node):
                    yield f"{name}.{inner}", nodes[0], nodes[1]
            # A section whose lines are all commented out is empty, not null.
            elif not (name in SECTIONS and node.value == ""):
                yield name, key_node, node


def _entries(mapping: yaml.MappingNode) -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
    lines: dict[str, int] = {}
    for key_node, node in mapping.value:
        if not isinstance(key_node, yaml.ScalarNode):
            raise _at(key_node, "a key must be a name")
        name = key_node.value
        if name in lines:
            raise _at(key_node, f"the key {name!r} is repeated from line {lines[name]}")
        lines[name] = key_node.start_mark.line + 1
        yield name, key_node, node


def _plain_value(text: str) -> Any:
    word = plain_number_text(text).strip().lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return int(word)
    if _FLOAT.fullmatch(word):
        return float(word.replace(".inf", "inf").replace(".nan", "nan"))
    return text


def _at(place: yaml.Node | yaml.Event, problem: str) -> ConfigError:
    line = place.start_mark.line + 1 if place.start_mark else 1
    return ConfigError(f"line {line}: {problem}")
