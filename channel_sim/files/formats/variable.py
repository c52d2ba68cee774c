"""The named arrays of a file, whatever its format."""

from __future__ import annotations

import contextlib
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim import limits

MAX_PARTS = 200_000
MAX_NESTING = 20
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
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    halves: tuple[str, ...] = ()
    fault: tuple[str, str] | None = None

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
        with parsing():
            return self.load()

    def __str__(self) -> str:
        if self.fault:
            return self.fault[0]
        kind = {"c": "complex", "U": "text", "S": "text"}.get(self.dtype.kind, "real")
        source = f", from {' and '.join(self.halves)}" if self.halves else ""
        return kind if kind == "text" else f"{shape_in_words(self.shape)} {kind}{source}"


def unusable(
    what: str, fix: str = "Save it as a plain, full array", halves: tuple[str, ...] = ()
) -> Array:
    """A variable that cannot be read as an array. That is an error only if it is asked for."""
    return replace(Array.of(np.array(None)), halves=halves, fault=(what, fix))


# The keys are spelled as in MATLAB: `H`, `params.fc`, `H{2}`, `user(3).h`.
Variables = dict[str, Array]


def check_parts(parts: int, depth: int) -> None:
    """Raise Refused if a file's cells and structs are too many, or nested too deeply."""
    if parts > MAX_PARTS or depth > MAX_NESTING:
        raise Refused(
            f"its cells and structs pass the limit of {MAX_PARTS:,} parts or "
            f"{MAX_NESTING} levels. Save the channel as one plain array"
        )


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


def with_record_fields(variables: Variables) -> Variables:
    """`variables`, with each array of records replaced by an array per field, such as `H.re`."""

    def field_of(array: Array, field: str) -> Array:
        dtype = array.dtype[field]
        return Array(array.shape + dtype.shape, dtype.base, lambda: array.read()[field])

    found: Variables = {}
    for name, held in variables.items():
        if held.dtype.names:
            found |= {f"{name}.{field}": field_of(held, field) for field in held.dtype.names}
        else:
            found[name] = held
    return found


def of_struct(fields: Iterable[tuple[str, Variables]]) -> Variables:
    """A struct's variables, each keyed by what follows the struct's name, such as `.fc`."""
    return {f".{field}{rest}": held for field, inner in fields for rest, held in inner.items()}


def of_elements(elements: Sequence[Variables], shape: tuple[int, ...], brackets: str) -> Variables:
    """What a cell or an array of structs holds, its elements given in MATLAB's order.

    Arrays of one shape are also joined into one, with the container's axes after their own.
    """
    found: Variables = {}
    for suffix in elements[0] if elements else ():
        parts = [element[suffix] for element in elements if is_usable(element, suffix)]
        if joined := _joined(parts, shape):
            found[suffix] = joined
    if brackets == "{}" and "" not in found and any("" in element for element in elements):
        found[""] = unusable("a cell of unlike parts", "Name one, or save it as a plain array")
    for number, element in enumerate(elements, start=1):
        index = f"{brackets[0]}{number}{brackets[1]}"
        found |= {index + suffix: held for suffix, held in element.items()}
    return found


def _joined(parts: list[Array], container: tuple[int, ...]) -> Array | None:
    if len(parts) != math.prod(container) or len({part.shape for part in parts}) != 1:
        return None
    if len(parts) == 1:
        return parts[0]
    if any(part.dtype.kind not in "iufc" for part in parts):
        return None
    shape = tuple(length for length in (*parts[0].shape, *container) if length != 1)
    return Array(
        shape,
        np.result_type(*{part.dtype for part in parts}),
        lambda: np.stack([part.load() for part in parts], axis=-1).reshape(shape, order="F"),
    )


def wholes(variables: Variables) -> Variables:
    """`variables` without the elements that are part of a joined array."""

    def is_part(name: str) -> bool:
        indices = re.finditer(r"\{\d+\}|\(\d+\)", name)
        outer = (name[: index.start()] + name[index.end() :] for index in indices)
        return any(is_usable(variables, each) for each in outer)

    return {name: held for name, held in variables.items() if not is_part(name)}


def listing(variables: Variables) -> str:
    """The variables' names, shapes and kinds, for an error message."""
    shown = [f"{name} ({held})" for name, held in wholes(variables).items()]
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more or "nothing"


def is_usable(variables: Variables, name: str) -> bool:
    """Whether there is a variable `name` that can be read as an array."""
    return name in variables and variables[name].fault is None


def array_named(variables: Variables, name: str) -> Array:
    """The array `name`. Raises ValueError if there is none, or it cannot be used."""
    if name not in variables:
        raise ValueError(f"there is no array {name!r}. The file holds {listing(variables)}")
    if fault := variables[name].fault:
        raise ValueError(f"{name} is {fault[0]}. {fault[1]}")
    return variables[name]
