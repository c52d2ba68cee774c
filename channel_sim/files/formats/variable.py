"""Makes named arrays of a file's records, structs and cells."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Refused, Variables, is_usable

MAX_PARTS = 200_000
MAX_NESTING = 20


def unusable(
    what: str, fix: str = "Save it as a plain, full array", halves: tuple[str, ...] = ()
) -> Array:
    """A variable that cannot be read as an array. That is an error only if it is asked for."""
    return replace(Array.of(np.array(None)), halves=halves, fault=(what, fix))


def matlab_object() -> Array:
    """An object of a MATLAB class, which only MATLAB can read."""
    fix = "Save its arrays themselves, or in a struct; text takes 'single quotes'"
    return unusable("a MATLAB object", fix)


def check_parts(parts: int, depth: int) -> None:
    """Raise Refused if a file's cells and structs are too many, or nested too deeply."""
    if parts > MAX_PARTS or depth > MAX_NESTING:
        raise Refused(
            f"its cells and structs pass the limit of {MAX_PARTS:,} parts or "
            f"{MAX_NESTING} levels. Save the channel as one plain array"
        )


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
        if len(parts) == len(elements) == 1:
            found[suffix] = parts[0]
        elif len(parts) == len(elements) and all(part.dtype.kind in "iufc" for part in parts):
            found[suffix] = _joined(parts, shape)
    if brackets == "{}" and "" not in found and any("" in element for element in elements):
        found[""] = unusable("a cell of unlike parts", "Name one, or save it as a plain array")
    for number, element in enumerate(elements, start=1):
        index = f"{brackets[0]}{number}{brackets[1]}"
        found |= {index + suffix: held for suffix, held in element.items()}
    return found


def _joined(parts: list[Array], container: tuple[int, ...]) -> Array:
    """One array of the parts. If their shapes differ, it serves only as paths that NaN pads."""
    shapes = {part.shape for part in parts}
    largest = tuple(map(max, itertools.zip_longest(*shapes, fillvalue=1)))
    shape = tuple(length for length in (*largest, *container) if length != 1)
    dtype = np.result_type(float, *{part.dtype for part in parts})

    def load() -> NDArray[Any]:
        values = np.full((len(parts), *largest), np.nan, dtype)
        for place, part in enumerate(parts):
            own = (*part.shape, *[1] * len(largest))[: len(largest)]
            values[place, ...][tuple(map(slice, own))] = part.load().reshape(own)
        return np.moveaxis(values, 0, -1).reshape(shape, order="F")

    whole = Array(shape, dtype, load)
    fix = "Name one, or save a plain array. If they differ in their paths, name the axis paths"
    return whole if len(shapes) == 1 else replace(unusable("of unlike parts", fix), padded=whole)
