"""YAML as people write it, read into flat settings, and written so that it reads the same.

Plain values are typed by YAML 1.2's rules, since PyYAML's own read `1e-3` as text, `010` as 8 and
`no` as false.
"""

import math
import re
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from channel_sim.text import plain_number_text, read_text
from configs.keys import PATH_KEYS, SECTIONS, ConfigError, FlatSettings, flattened, full_key
from configs.migrate.settings import with_current_names

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_ALIASES = 100
MAX_VALUES = 200_000
_CHARACTERS_PER_VALUE = 100

# There `none` is the name of a scheme, and not null.
_SCHEME_KEYS = ("transmission", "transmission.name", "transmission.inner")
_WORDS = {"true": True, "false": False} | dict.fromkeys(("", "~", "null", "none"))
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3})*")
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.inf)|\.nan")
_TEXT, _MERGE, _LIST, _MAP = (f"tag:yaml.org,2002:{tag}" for tag in ("str", "merge", "seq", "map"))
_PLAIN = "!plain"
_TYPED = (_PLAIN, *(f"tag:yaml.org,2002:{tag}" for tag in ("null", "bool", "int", "float")))


def read_settings(path: Path, places: dict[str, str] | None = None) -> FlatSettings:
    """The settings in a file, `extends` among them. Errors name the file and the line.

    `places` is told where each key stands, for faults that show only later.
    """
    try:
        text = read_text(path, MAX_BYTES)
    except ValueError as error:
        raise ConfigError(str(error)) from error
    try:
        settings, lines = _flat(*_load(text))
    except ConfigError as error:
        raise ConfigError(f"{path}, {error}") from error
    if places is not None:
        places |= {key: f"{path}, line {line}" for key, line in lines.items()}
    return with_current_names(settings)


def read_value(key: str, text: str) -> Any:
    """The value that `text` stands for, when it is typed for `key` on the command line."""
    if key in PATH_KEYS:
        return None if text.strip() in ("", "null") else text
    try:
        return _load(text, key)[0]
    except ConfigError as error:
        raise ConfigError(f"cannot read {key}={text}: {error}") from error


def as_yaml(settings: dict[str, Any]) -> str:
    """The text of a config file with these nested settings."""
    text = yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    # Unescaped, a no-break space would be read as an ordinary one.
    return text.replace("\u00a0", "\\_")


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> yaml.Node:
        # PyYAML would leave text such as `1e-3` or `none` unquoted, and it would change type.
        if isinstance(data, str) and (not data.isprintable() or _plain_value(data) != data):
            return self.represent_scalar(_TEXT, data, style='"')
        if isinstance(data, list):
            return self.represent_sequence(_LIST, data, flow_style=True)
        return super().represent_data(data)


def _load(text: str, *keys: str) -> tuple[Any, yaml.Node | None]:
    """The document's value and its node. It stands under `keys` in a config."""
    text = text.replace("\u00a0", " ")
    try:
        loader = _Loader(text, keys)
        root = loader.get_single_node()
        return root and loader.construct_document(root), root
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = "\t" in text.split("\n")[line - 1]
        problem = "YAML allows no tabs: use spaces" if tabbed else error.problem
        raise ConfigError(f"line {line}: {problem}") from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ConfigError(f"line {line}: {error.reason}. Save it as UTF-8 text") from error


class _Loader(yaml.SafeLoader):
    """PyYAML's loader, with a config's types and limits. It refuses a repeated key."""

    def __init__(self, text: str, keys: tuple[str, ...]) -> None:
        super().__init__(text)
        # The keys and the places in lists that lead to the next node. None stands for a key itself.
        self._route: list[Any] = [*keys]
        self._aliases = 0
        # How many values each finished node holds, and how deep, with its aliases written out.
        self._extents: dict[yaml.Node, tuple[float, float]] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        self._aliases += isinstance(event, yaml.AliasEvent)
        if self._aliases > MAX_ALIASES:
            raise _at(event, f"more aliases than the limit of {MAX_ALIASES}")
        if len(self._route) > MAX_DEPTH:
            raise _at(event, f"nested deeper than the limit of {MAX_DEPTH}")
        self._route.append(getattr(index, "value", index) if parent else 0)
        node = super().compose_node(parent, index)
        self._route.pop()
        if not isinstance(event, yaml.AliasEvent):
            _check(node)
            self._extents[node] = self._extent(node)
        return node

    def resolve(self, kind: type, value: Any, implicit: Any) -> Any:
        if kind is not yaml.ScalarNode or not implicit[0]:
            return super().resolve(kind, value, implicit)
        key = ".".join(step for step in self._route if isinstance(step, str) and step != "<<")
        match self._route:
            case [*_, None]:
                return _MERGE if value == "<<" else _TEXT
            case [*_, str(together), int(), int(place)] if "," in together:
                key = "".join(together.split(",")[place : place + 1]).strip()
        is_path = key.endswith(PATH_KEYS) and _plain_value(value) is not None
        is_scheme = key.endswith(_SCHEME_KEYS) and value.lower() == "none"
        return _TEXT if is_path or is_scheme else _PLAIN

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        # An entry that overrides a merged one must also follow that key's other spellings.
        last = {key.value: place for place, (key, _) in enumerate(node.value)}
        node.value = [node.value[place] for place in sorted(last.values())]

    def construct_typed(self, node: yaml.ScalarNode) -> Any:
        return _plain_value(self.construct_scalar(node))

    def _extent(self, node: yaml.Node) -> tuple[float, float]:
        if isinstance(node, yaml.ScalarNode):
            return 1 + len(node.value) // _CHARACTERS_PER_VALUE, 0
        inside = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
        # A node that is not finished holds this one, and so has no end.
        extents = [self._extents.get(each, (math.inf, math.inf)) for each in inside]
        size = 1 + sum(size for size, _ in extents)
        depth = 1 + max((depth for _, depth in extents), default=0)
        if size > MAX_VALUES or depth > MAX_DEPTH:
            raise _at(node, f"aliases expand past {MAX_VALUES:,} values or {MAX_DEPTH} levels")
        return size, depth


for _tag in _TYPED:
    _Loader.add_constructor(_tag, _Loader.construct_typed)


def _check(node: yaml.Node) -> None:
    if node.tag not in (*_TYPED, _TEXT, _MERGE, _LIST, _MAP):
        raise _at(node, f"the tag {node.tag} is not allowed")
    if isinstance(node, yaml.ScalarNode) and "\ufffd" in node.value:
        raise _at(node, "a character is cut off or in a legacy code page. Save the file as UTF-8")
    lines: dict[str, int] = {}
    for key, _ in _entries(node):
        if not isinstance(key, yaml.ScalarNode) or key.tag in _TYPED:
            raise _at(key, "a key must be a name")
        if key.value in lines:
            raise _at(key, f"the key {key.value!r} is repeated from line {lines[key.value]}")
        lines[key.value] = key.start_mark.line + 1


def _flat(tree: Any, root: yaml.Node | None) -> tuple[FlatSettings, dict[str, int]]:
    """A document's settings by full key, and the line of each."""
    if root is None:
        return {}, {}
    if not isinstance(tree, dict):
        raise _at(root, "a config is made of `key: value` lines, with a space after the colon")
    settings: FlatSettings = {}
    lines = {}
    for name_node, node in root.value:
        # A section whose lines are all commented out is empty, not null.
        if (name := name_node.value) in SECTIONS and node.value == "":
            continue
        inside = {f"{name}.{inner.value}": inner for inner, _ in _entries(node)}
        for written, value in flattened({name: tree[name]}).items():
            place = inside.get(written, name_node)
            try:
                key = written if written == "extends" else full_key(written)
            except ConfigError as error:
                raise _at(place, str(error)) from error
            if key in settings:
                raise _at(place, f"{key} is set twice")
            settings[key], lines[key] = value, place.start_mark.line + 1
    return settings, lines


def _entries(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []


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
