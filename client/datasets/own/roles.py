"""Which of a sample's columns are the model's inputs, its target and its user's id."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from client.datasets.search import some_of

# A tokenizer's columns.
TOKENS, MASK = "input_ids", "attention_mask"
# The columns of a sample that is (input, label) or (input, label, user id).
INPUT, LABEL, USER = "(input)", "(label)", "(user id)"

_LABELS = ("label", "labels", "target", "y")
# Text beside one of these is its caption or its source. Beside other inputs it may be a category.
_PICTURES_AND_TOKENS = ("image", "img", "pixel_values", TOKENS)
_INPUTS = (*_PICTURES_AND_TOKENS, "x", "input", "inputs", "features")
_USERS = ("user", "user_id", "client", "client_id", "writer_id", "speaker_id")
# The names of columns that say which sample it is, or give its label in another way.
_NO_INPUT = re.compile(
    r"(.*[_ ])?(id|idx|index|uid|uuid|guid|name|file|filename|path|filepath|url|text|label|split)"
    r"|__index_level_\d+__|unnamed: \d+",
    re.IGNORECASE,
)


class Roles(NamedTuple):
    """The names of the columns that are read.

    Attributes
    ----------
    inputs
        Those that a model may take, and that are never dropped unnoticed.
    joined
        Those of them that make the input of a model that takes only one; none if that is unclear.
    extras
        Numbers such as ids, which a model gets only if it has an argument of that name.
    is_tuple
        Whether the inputs are known by their order, and have no names of their own.
    """

    inputs: tuple[str, ...]
    joined: tuple[str, ...]
    targets: tuple[str, ...] = (LABEL,)
    user: str | None = None
    extras: tuple[str, ...] = ()
    is_tuple: bool = False

    @property
    def columns(self) -> list[str]:
        """All of them, each once."""
        names = *self.inputs, *self.extras, *self.targets, self.user
        return [name for name in dict.fromkeys(names) if name is not None]


def table_roles(
    first: Mapping[str, Any], declared: Collection[str], named: Mapping[str, Any]
) -> Roles:
    """The roles in a table with the row `first`. Raises ValueError if they are not clear.

    `declared` are the columns that declare classes, and `named` holds `data.inputs` and
    `data.target` where they are set.
    """
    inputs, targets = (_listed(named.get(key), key, first) for key in ("inputs", "target"))
    targets = targets or (_target(first, declared, inputs),)
    users = [name for name in first if name in _USERS and name not in targets]
    user = users[0] if len(users) == 1 else None
    if inputs:
        return Roles(inputs, inputs if MASK not in inputs else inputs[:1], targets, user)
    others = [n for n in first if n == TOKENS or n not in (*targets, *users, "label", "labels")]
    numbers = [name for name in others if _is_number(first[name])]
    arrays = [name for name in others if name not in numbers]
    usual = [name for name in arrays if name in _INPUTS] or (others if len(others) == 1 else [])
    has_captions = any(name in _PICTURES_AND_TOKENS for name in usual)
    inputs = (*usual, *(n for n in others if n not in usual and _is_input(n, first, has_captions)))
    joined = usual if len(usual) == 1 else []
    if not usual and all(np.ndim(first[name]) == 0 for name in inputs):
        joined = [name for name in inputs if name in numbers]
        # Among features, `uv_index` may be one more, and `patient_id` may not.
        inputs += tuple(n for n in numbers if (found := _NO_INPUT.fullmatch(n)) and found[1])
    if not inputs:
        raise ValueError(
            f"none of the columns {some_of(first)} looks like an input: set data.inputs"
        )
    extras = [name for name in (*numbers, *users) if name not in inputs]
    return Roles(inputs, tuple(joined), targets, user, tuple(extras))


def may_be_target(name: str) -> bool:
    """Whether a column's name is not that of an id or of a text."""
    return name in _LABELS or not (name in _USERS or _NO_INPUT.fullmatch(name))


def _listed(given: Any, key: str, first: Mapping[str, Any]) -> tuple[str, ...]:
    """The columns that a setting names, as a list or with commas between them."""
    if isinstance(given, str) and given not in first:
        given = [name.strip() for name in given.split(",")]
    names = tuple(map(str, [] if given is None else np.ravel(given)))
    if unknown := [name for name in names if name not in first]:
        raise ValueError(
            f"data.{key} names the column {unknown[0]!r}, but there are only {some_of(first, 30)}"
        )
    return names


def _target(first: Mapping[str, Any], declared: Collection[str], inputs: Sequence[str]) -> str:
    free = [name for name in first if name not in inputs]
    # Beside a single number x and further columns, y may well be a coordinate.
    is_coordinate = "x" in free and _is_number(first["x"]) and len(free) > 2
    usual = [name for name in free if name in _LABELS and not (name == "y" and is_coordinate)]
    found = usual or [name for name in free if name in declared] or [TOKENS] * (TOKENS in first)
    if len(found) != 1:
        raise ValueError(
            f"it is not clear which of the columns {some_of(first, 30)} holds the labels: name it "
            "as data.target"
        )
    return found[0]


def _is_number(value: Any) -> bool:
    is_single = isinstance(value, int | float) or getattr(value, "ndim", None) == 0
    return is_single and np.asarray(value).dtype.kind in "biuf"


def _is_input(name: str, first: Mapping[str, Any], has_captions: bool) -> bool:
    """Whether the column may be meant for the model."""
    value = first[name]
    if isinstance(value, str) and has_captions:
        return False
    is_single = not isinstance(value, list | dict) and getattr(value, "ndim", 0) == 0
    return not (is_single and _NO_INPUT.fullmatch(name))
