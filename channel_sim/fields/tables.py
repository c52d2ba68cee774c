"""Reads one array of gains, whose axes are named or follow from the counts. None is guessed."""

from collections.abc import Callable

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.fields.array import Variables, array_named, shape_in_words
from channel_sim.fields.axes import (
    OTHER_AXES,
    Reading,
    arranged,
    as_named,
    check_limits,
    count,
    counts,
    fits,
    fitting_names,
    in_words,
    long_axes,
    orientations,
    requested_axes,
)
from channel_sim.fields.request import Request
from channel_sim.fields.values import finite
from channel_sim.limits import Size

FIXED_ARRAY = ("users", "antennas")


def read_table(
    fields: Variables,
    name: str,
    request: Request,
    field: str,
    axes: tuple[str, ...],
    check: Callable[[Size, int], None],
) -> tuple[ComplexArray, tuple[str, ...]]:
    """The array `name` as (subcarriers, draws, rounds, *axes), and notes on how it was read.

    `field` is its name in a problem file. `check` gets the size, and the length of `axes[1]`.
    If the array has paths, they are added up.
    """
    is_documented = name.rpartition(".")[2] == field
    reading = table_reading(fields, name, axes, request, is_documented)
    without_paths = {axis: n for axis, n in reading.items() if not axis.startswith("paths")}
    check(check_limits(without_paths, request), count(reading, axes[1]))
    array, notes = fields[name], []
    if not is_documented or tuple(reading) != axes:
        source = f", from {' and '.join(array.halves)}" if array.halves else ""
        source += ", with no imaginary part" if array.dtype.kind != "c" else ""
        notes.append(f"{name} is read as {in_words(reading)}{source}")
    taps = read_taps(fields, name, reading, axes)
    if "paths" not in reading:
        return taps[..., 0], tuple(notes)
    return taps.sum(axis=-1), (*notes, "its paths are added up")


def read_taps(
    fields: Variables, name: str, reading: Reading, axes: tuple[str, ...]
) -> ComplexArray:
    """The array `name` as (subcarriers, draws, rounds, *axes, paths).

    NaN stands for no path, but only beside other paths of the same link.
    """
    order = ("subcarriers", "draws", "rounds", *axes, "paths")
    if fields[name].dtype.kind in "fc":
        taps = arranged(np.asarray(fields[name].read(), complex), reading, order)
        if np.isfinite(taps).all():
            return taps
        if not (np.isnan(taps).all(axis=-1).any() or np.isinf(taps).any()):
            return np.where(np.isnan(taps), 0, taps)
    return arranged(finite(fields, name, complex), reading, order)


def table_reading(
    variables: Variables,
    name: str,
    axes: tuple[str, ...],
    request: Request,
    is_documented: bool = False,
) -> Reading:
    """The one way to read the array `name` as a table with these `axes`. Raises ValueError.

    It has any other axes only if `request.axes` says so. If it `is_documented`, the file format
    has the axes in this order, which is then preferred.
    """
    shape, spelling = array_named(variables, name).shape, request.spelling
    said = f"{name} is {shape_in_words(shape)}"
    if 0 in shape:
        raise ValueError(f"{name} is empty")
    # MATLAB drops trailing axes of length one.
    plain = dict(zip(axes, (*shape, 1, 1), strict=False))
    is_vector = axes == FIXED_ARRAY and len(shape) < 2
    is_plain = is_documented and len(shape) <= len(axes) and not is_vector
    if names := requested_axes(request, axes):
        named = as_named(said, shape, names, spelling.axes)
        if other := {axis.rstrip("'") for axis in named} - {*axes, *OTHER_AXES}:
            raise ValueError(
                f"{name} is read as {' x '.join(axes)}, which has no axis of {min(other)}. "
                f"Change {spelling.axes} or {spelling.hardware}"
            )
        readings = [named | {axis: 1 for axis in axes if axis not in named}]
    elif is_plain and fits(plain, request, request.spare_users):
        return plain
    else:
        readings = orientations(shape, axes)
    found = [each for each in readings if fits(each, request, False)]
    # If a fixed array has the users where they are expected, the antenna count is wrong.
    has_users = axes == FIXED_ARRAY and not names and (is_plain or request.users in (1, *shape))
    if not (found or has_users):
        found = [each for each in readings if fits(each, request, request.spare_users)]
    if len(found) == 1:
        return found[0]
    if found:
        choices = " or ".join(",".join(long_axes(reading)) for reading in found)
        fault = f"{said}, which can be read in {len(found)} ways. Give {spelling.axes} as {choices}"
        is_unknown = request.users is None and len({*found[0].values()}) > 1
        raise ValueError(fault + f"; or give {spelling.users}" * is_unknown)
    if names or is_plain:
        raise ValueError(_other_counts(said, readings[0] if names else plain, request))
    raise ValueError(_other_axes(said, shape, axes, request))


def _other_counts(said: str, reading: Reading, request: Request) -> str:
    spelling, antennas = request.spelling, count(reading, "antennas")
    if "antennas" in reading and request.antennas not in (None, antennas):
        fault = f"set {spelling.antennas} to {antennas}"
    else:
        fault = f"there should be {request.users} users"
    return (
        f"{said}, so it holds channels of {in_words(reading)}: {fault}, "
        f"or name other axes with {spelling.axes}"
    )


def _other_axes(said: str, shape: tuple[int, ...], axes: tuple[str, ...], request: Request) -> str:
    option, found = request.spelling.axes, fitting_names(shape, axes, request)
    if not found:
        return (
            f"{said}, which does not fit {counts(request)}. Give the file's own counts, and "
            f"name its axes with {option} if it has more than {' and '.join(axes)}"
        )
    fault = (
        f"{said}: more axes than {' and '.join(axes)}. Give {option} as {' or '.join(found[:6])}"
    )
    if len(found) == 1 and "draws" in found[0] and "paths" not in found[0]:
        rounds, subcarriers, paths = (found[0].replace("draws", axis) for axis in OTHER_AXES[1:])
        fault += (
            f" for independent draws, as {rounds} for a channel in each round, as {subcarriers} "
            f"for a wide band, or as {paths} to add up paths"
        )
    else:
        fault += f", or with other names from {', '.join(OTHER_AXES)}"
    fault += ". An axis that is named twice is a panel or a grid"
    if axes == FIXED_ARRAY and found[0].count(",") == 2:
        fault += f". For each user's ports, give {request.spelling.hardware} as user_ports"
    return fault
