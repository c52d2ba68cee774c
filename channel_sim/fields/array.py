"""The named arrays of a file, whatever its format."""

from __future__ import annotations

import contextlib
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim import limits

_MOST_LISTED = 20
# What NumPy, SciPy, h5py and the unpackers raise, depending on where a file is damaged.
_PARSER_ERRORS = (
    *(ValueError, TypeError, LookupError, ArithmeticError, OSError, EOFError, RuntimeError),
    *(MemoryError, SyntaxError, TokenError, struct.error, zipfile.BadZipFile, zlib.error),
)


class Refused(ValueError):
    """The file is not damaged, but it passes a limit."""


@dataclass(frozen=True)
class Array:
    """A variable of a file. Its values are read only when they are wanted.

    `halves` names the two variables that it was joined from, if the file stores it so. `fault` is
    set for a variable that is no usable array: it says what the variable is, and what to do.
    If its parts differ in size, as for users with unequal numbers of paths, `padded` joins them.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    halves: tuple[str, ...] = ()
    fault: tuple[str, str] | None = None
    padded: Array | None = None

    @classmethod
    def of(cls, values: NDArray[Any]) -> Array:
        """An `Array` for values that are already in memory."""
        return cls(values.shape, values.dtype, lambda: values)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The shape without its axes of length one."""
        return tuple(length for length in self.shape if length != 1)

    def read(self) -> NDArray[Any]:
        """The values. Raises ValueError if they are too large, or the file is damaged."""
        # A number of any type is held as a double, and an array of gains as two.
        held = self.size * max(self.dtype.itemsize, 16 if self.dtype.kind == "c" else 8)
        if held > limits.MAX_ARRAY_BYTES:
            raise Refused(
                f"an array of {shape_in_words(self.shape)} unpacks to more than the limit of "
                f"{limits.MAX_ARRAY_BYTES:,} bytes"
            )
        return self._values

    @cached_property
    def _values(self) -> NDArray[Any]:
        with parsing():
            return self.load()

    def __str__(self) -> str:
        if self.fault:
            return self.fault[0]
        kind = {"c": "complex", "U": "text", "S": "text"}.get(self.dtype.kind, "real")
        source = f", from {' and '.join(self.halves)}" if self.halves else ""
        return kind if kind == "text" else f"{shape_in_words(self.shape)} {kind}{source}"


# The keys are spelled as in MATLAB: `H`, `params.fc`, `H{2}`, `user(3).h`.
Variables = dict[str, Array]


@contextlib.contextmanager
def parsing() -> Iterator[None]:
    """Report an error that a parser raises in the block as damage to the file."""
    try:
        yield
    except Refused:
        raise
    except _PARSER_ERRORS as error:
        raise ValueError(f"the file is cut off or damaged ({error})") from error


def shape_in_words(shape: Iterable[int]) -> str:
    """A shape as text, such as "4 x 8"."""
    return " x ".join(map(str, shape)) or "1"


def wholes(variables: Variables) -> Variables:
    """`variables` without the elements that are part of a joined array, and without aliases."""

    def is_part(name: str) -> bool:
        indices = re.finditer(r"\{\d+\}|\(\d+\)", name)
        outer = (name[: index.start()] + name[index.end() :] for index in indices)
        return any(is_usable(variables, each) for each in outer)

    # A struct's field, or an array with a role, is also listed under that name, after its own.
    found: dict[int, str] = {}
    for name, held in variables.items():
        if not is_part(name):
            found.setdefault(id(held), name)
    return {name: variables[name] for name in found.values()}


def complex_arrays(variables: Variables) -> list[str]:
    """The names of the complex arrays, each of which may be a channel."""
    found = [
        name
        for name, held in wholes(variables).items()
        # A saved workspace often has a complex number or two.
        if held.dtype.kind == "c" and held.size > 1
    ]
    # Beside an H that is stored whole, its halves are joined as "H_real + H_imag": a mere copy.
    return [name for name in found if " + " not in name] or found


def listing(variables: Variables) -> str:
    """The variables' names, shapes and kinds, as the end of an error message."""
    shown = [f"{name} ({held})" for name, held in wholes(variables).items()]
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return f". The file holds {', '.join(shown[:_MOST_LISTED]) or 'nothing'}{more}"


def is_usable(variables: Variables, name: str) -> bool:
    """Whether there is a variable `name` that can be read as an array."""
    return name in variables and variables[name].fault is None


def array_named(variables: Variables, name: str) -> Array:
    """The array `name`. Raises ValueError if there is none, or it cannot be used."""
    if name not in variables:
        raise ValueError(f"there is no array {name!r}")
    if fault := variables[name].fault:
        raise ValueError(f"{name} is {fault[0]}. {fault[1]}")
    return variables[name]
