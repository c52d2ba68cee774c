"""Makes named arrays of a file's records, structs and cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from channel_sim.fields.array import Array, Refused, Variables, is_usable

MAX_PARTS = 200_000
MAX_NESTING = 20


def unusable(
    what: str, fix: str = "Save it as a plain, full array", halves: tuple[str, ...] = ()
) -> Array:
    """A variable that cannot be read as an array. That is an error only if it is asked for."""
    return replace(Array.of(np.array(None)), halves=halves, fault=(what, fix))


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
