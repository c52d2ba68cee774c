"""Joins variables that hold one user each, such as h1, h2 and h3, into one array."""

import re
from collections import defaultdict

import numpy as np

from channel_sim.fields.array import Array, Variables

_NUMBERED = re.compile(r"(?P<stem>.*\D|)(?P<number>\d{1,9})")


def numbered_series(variables: Variables) -> dict[str, dict[int, str]]:
    """The complex arrays whose names differ only in a last number: by stem, then by that number."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    for name, held in variables.items():
        if held.dtype.kind == "c" and (match := _NUMBERED.fullmatch(name)):
            found[match["stem"]][int(match["number"])] = name
    return {stem: dict(sorted(names.items())) for stem, names in found.items() if len(names) > 1}


def joined(variables: Variables, names: dict[int, str]) -> Array:
    """The arrays of one series as one, with a last axis in the order of their numbers.

    Raises ValueError if a number is missing, or if their shapes differ.
    """
    (first, first_name), *_, (last, last_name) = names.items()
    if last - first + 1 > len(names) or first > 1:
        raise ValueError(f"the arrays {first_name} to {last_name} do not count up from 0 or 1")
    shapes = {name: variables[name].long_axes for name in names.values()}
    if odd := [name for name, shape in shapes.items() if shape != shapes[first_name]]:
        raise ValueError(f"{first_name} and {odd[0]} have different shapes")
    return Array(
        (*shapes[first_name], len(names)),
        np.dtype(complex),
        lambda: np.stack([variables[name].read().squeeze() for name in names.values()], axis=-1),
    )
