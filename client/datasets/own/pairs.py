"""(input, label) and (input, label, user id) as named columns, for one sample or for all."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL.Image import Image

from client.datasets.images.pictures import Picture, read_picture
from client.datasets.own.roles import INPUT, LABEL, USER, Roles


def as_columns(parts: Any, count: int | None = None) -> tuple[dict[str, Any], Roles]:
    """The columns of one sample, or of `count` samples, and their roles."""
    inputs, label, *user = parts
    if user[1:]:
        raise ValueError("only user ids may follow the inputs and labels. Put inputs in a tuple")
    is_tuple = isinstance(inputs, tuple | list)
    if count is None:
        is_tuple = is_tuple and (isinstance(inputs, tuple) or _has_arrays(inputs))
    elif is_tuple:
        is_tuple = len(inputs) != count and all(len(part) == count for part in inputs)
    columns = dict(inputs) if isinstance(inputs, Mapping) else {INPUT: inputs}
    columns = {f"(input {n})": part for n, part in enumerate(inputs)} if is_tuple else columns
    joined = () if isinstance(inputs, Mapping) else tuple(columns)
    roles = Roles(tuple(columns), joined, user=USER if user else None, is_tuple=is_tuple)
    return columns | dict(zip((LABEL, USER), (label, *user), strict=False)), roles


def lists_samples(inputs: Any) -> bool:
    """Whether the inputs of all samples are a list of dicts, or of tuples that have arrays."""
    first = inputs[0] if isinstance(inputs, list) and inputs else None
    return isinstance(first, Mapping) or (isinstance(first, tuple) and _has_arrays(first))


def copied(value: Any, is_input: bool = True) -> Any:
    """The value with arrays of its own, since a Dataset may fill the same ones for its next."""
    # An image of labels keeps its palette's numbers.
    if isinstance(value, Picture | Image) and is_input:
        return value if isinstance(value, Picture) else read_picture(value)
    if isinstance(value, Mapping):
        return {key: copied(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return tuple(map(copied, value))
    with contextlib.suppress(ValueError):
        return value if value is None else np.asarray(value).copy()
    return value


def _has_arrays(values: Sequence[Any]) -> bool:
    return any(getattr(value, "ndim", 0) or isinstance(value, Image) for value in values)
