"""Works out the axes of arrays that are not users x antennas. No axis is ever guessed."""

import itertools
from collections.abc import Callable

from channel_sim.arrays import ComplexArray
from channel_sim.fields.array import Variables, array_named, listing, shape_in_words
from channel_sim.fields.axes import Reading, arranged, as_named, check_limits, in_words
from channel_sim.fields.request import Request
from channel_sim.fields.values import finite
from channel_sim.limits import Size


def orientations(shape: tuple[int, ...], axes: tuple[str, ...]) -> list[Reading]:
    """Every way to give these `axes` to an array. Those that are left over have length one."""
    lengths = [length for length in shape if length != 1]
    return [
        dict(zip(names, lengths, strict=True)) | {axis: 1 for axis in axes if axis not in names}
        for names in itertools.permutations(axes, len(lengths))
    ]


def fits(reading: Reading, request: Request, spare_users: bool) -> bool:
    """Whether a reading has the counts of users and antennas that are known."""
    users = reading.get("users", 1)
    enough = request.users in (None, users) or (spare_users and users > (request.users or 0))
    return enough and ("antennas" not in reading or request.antennas in (None, reading["antennas"]))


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
    """
    is_documented = name.rpartition(".")[2] == field
    reading = table_reading(fields, name, axes, request, is_documented)
    check(check_limits(reading, request), reading[axes[1]])
    is_plain = is_documented and tuple(reading) == axes
    notes = () if is_plain else (f"{name} is read as {in_words(reading, ())}",)
    order = ("subcarriers", "draws", "rounds", *axes)
    return arranged(finite(fields, name, complex), reading, order), notes


def table_reading(
    variables: Variables,
    name: str,
    axes: tuple[str, ...],
    request: Request,
    is_documented: bool = False,
) -> Reading:
    """The one way to read the array `name` as a table with these `axes`. Raises ValueError.

    It has draws, rounds or subcarriers only if `request.axes` says so. If it `is_documented`, the
    file format has the axes in this order, which is then preferred.
    """
    shape, spelling = array_named(variables, name).shape, request.spelling
    said = f"{name} is {shape_in_words(shape)}"
    if 0 in shape:
        raise ValueError(f"{name} is empty")
    if request.axes is not None:
        named = as_named(said, shape, request, axes)
        if other := named.keys() - {*axes, "draws", "rounds", "subcarriers"}:
            raise ValueError(f"this table has {', '.join(axes)}, but no axis of {min(other)}")
        readings = [named | {axis: 1 for axis in axes if axis not in named}]
    else:
        readings = orientations(shape, axes)
        # MATLAB drops trailing axes of length one.
        plain = dict(zip(axes, (*shape, 1, 1), strict=False))
        if is_documented and len(shape) <= len(axes) and fits(plain, request, request.spare_users):
            return plain
    found = [each for each in readings if fits(each, request, False)]
    found = found or [each for each in readings if fits(each, request, request.spare_users)]
    if len(found) == 1:
        return found[0]
    if found:
        choices = " or ".join(",".join(reading) for reading in found)
        fault = f"{said}, which can be read in {len(found)} ways. Give {spelling.axes} as {choices}"
    elif len(readings) == 1:
        fault = f"{said}, or {in_words(readings[0], ())}, which does not fit {counts(request)}"
    else:
        fault = (
            f"{said}, which is not {' x '.join(axes)} for {counts(request)}. Give the file's own "
            f"counts, or name its axes with {spelling.axes}, such as {','.join(axes)},draws"
        )
    raise ValueError(f"{fault}. The file holds {listing(variables)}")


def counts(request: Request) -> str:
    """The known counts of users and antennas, in words."""
    known = {request.spelling.users: request.users, request.spelling.antennas: request.antennas}
    return " and ".join(f"{option} = {n}" for option, n in known.items() if n) or "any counts"
