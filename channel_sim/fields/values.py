"""Reads a file's variables as numbers, and checks their shapes."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Variables, array_named
from channel_sim.geometry import SpacingRule


def finite(variables: Variables, name: str, dtype: type = float) -> NDArray[Any]:
    """A variable as finite floats or complex numbers, in its own shape."""
    array = array_named(variables, name)
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        held = {"c": "complex numbers", "U": "text", "S": "text"}.get(array.dtype.kind, array.dtype)
        raise ValueError(
            f"{name} must hold {'' if dtype is complex else 'real '}numbers, not {held}"
        )
    values: NDArray[Any] = np.array(array.read(), dtype=dtype, order="C")
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0].tolist()
        fault = "NaN" if np.isnan(values[tuple(place)]) else "infinite"
        if sum(length > 1 for length in values.shape) < 2:
            place = [max(place)] if values.size > 1 else []
        raise ValueError(f"{name} is {fault}" + (f" at index {place} (from 0)" if place else ""))
    return values


def numbers(
    variables: Variables, name: str, dtype: type = float, **axes: int | None
) -> NDArray[Any]:
    """A finite variable with the given axes, where None stands for any length."""
    values = finite(variables, name, dtype)
    shape = _fitted_shape(values.shape, tuple(axes.values()))
    if shape is None:
        parts = [axis if length is None else f"{axis} = {length}" for axis, length in axes.items()]
        expected = f"({', '.join(parts)})" if axes else "one number"
        flipped = values.ndim == 2 and _fitted_shape(values.shape[::-1], tuple(axes.values()))
        raise ValueError(
            f"{name} has shape {values.shape}, not {expected}{'. Transpose it' if flipped else ''}"
        )
    return values.reshape(shape)


def direction_cosines(variables: Variables, name: str, **axes: int) -> NDArray[Any]:
    """As `numbers`, for a variable whose entries must lie from -1 to 1."""
    cosines = numbers(variables, name, float, **axes)
    if np.abs(cosines).max() > 1 + 1e-6:
        raise ValueError(f"{name} must hold direction cosines from -1 to 1, not angles")
    return cosines


def whole_number(variables: Variables, name: str) -> int:
    """A variable that must be one whole number from 1. Raises ValueError for anything else."""
    value = float(numbers(variables, name))
    if not value.is_integer() or value < 1:
        raise ValueError(f"{name} must be a whole number from 1, not {value:g}")
    return int(value)


def lengths(variables: Variables, name: str) -> tuple[float, float]:
    """A variable's lengths along x and y. One number stands for both."""
    values = numbers(variables, name, axes=1 if array_named(variables, name).size == 1 else 2)
    return float(values[0]), float(values[-1])


def spacing_rule(variables: Variables) -> SpacingRule:
    """The text of the variable `spacing_rule`, as a `Region` spells it."""
    return cast(SpacingRule, text(variables, "spacing_rule", "per_axis or euclidean"))


def text(variables: Variables, name: str, choices: str) -> str:
    """A variable that must be one word, in lower case and with underscores for hyphens."""
    word = array_named(variables, name).read()
    if word.dtype.kind not in "US" or word.size != 1:
        raise ValueError(f"{name} must be the text {choices}")
    return str(word.astype(str).item().strip().lower().replace("-", "_"))


def _fitted_shape(shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> tuple[int, ...] | None:
    """`wanted` with its free length filled in, if `shape` differs only in axes of length one.

    MATLAB has no vectors or scalars, and drops trailing axes of length one.
    """
    if 0 in shape:
        return None
    free = math.prod(shape) // math.prod(length for length in wanted if length is not None)
    filled = tuple(free if length is None else length for length in wanted)
    same = [length for length in shape if length != 1] == [n for n in filled if n != 1]
    return filled if same else None
