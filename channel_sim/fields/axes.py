"""Works out which axis of an array counts users, which antennas, and which draws or rounds."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import shape_in_words
from channel_sim.fields.request import Request
from channel_sim.limits import Size, check_size

AXES = ("draws", "rounds", "users", "antennas")
# What an axis beside users and antennas may count, if not draws.
OTHER_AXES = ("rounds", "subcarriers", "paths")
_KNOWN = (*AXES, "ports", "elements", "paths", "subcarriers")

# The length of each named axis, in the array's order. An axis that is not named has length one.
Reading = dict[str, int]


def axis_names(text: str, own: Iterable[str] = ()) -> tuple[str, ...]:
    """The axis names in a text such as "antennas,users" or "Antenna x User". Raises ValueError.

    `own` are names that a kind of hardware adds to the usual ones.
    """
    words = [word for word in re.findall(r"[a-z0-9]+", text.lower()) if word != "x"]
    names = tuple(word.removesuffix("s") + "s" for word in words)
    if not names or not set(names) <= {*_KNOWN, *own} or len(set(names)) < len(names):
        raise ValueError(
            "must name the array's axes in order, each once, from users, antennas, draws, "
            "rounds, subcarriers, ports, elements and paths, such as antennas,users,draws; "
            f"not {text!r}"
        )
    return names


def settle_axes(name: str, shape: tuple[int, ...], request: Request, documented: bool) -> Reading:
    """The one meaning of the axes that fits `request`. Raises ValueError for none, or several.

    `documented` is for a variable that the file format defines as users x antennas. Without
    `request.axes`, "draws" stands for whichever axis counts neither users nor antennas.
    """
    said = f"{name} is {shape_in_words(shape)}"
    if 0 in shape:
        raise ValueError(f"{name} is empty")
    if request.axes is not None:
        return _checked(said, as_named(said, shape, request), request)
    exact = [each for each in _readings(shape, request) if _fits(each, request, spare_users=False)]
    if documented and len(shape) == 2:
        plain = {"users": shape[0], "antennas": shape[1]}
        flipped = [each for each in exact if "draws" not in each]
        if _fits(plain, request, request.spare_users) or len(flipped) != 1:
            return _checked(said, plain, request)
        return flipped[0]
    # If an axis has the length `users` and still nothing fits, the antenna count is wrong.
    found = exact
    if not exact and request.spare_users and (request.users == 1 or request.users not in shape):
        found = [each for each in _readings(shape, request) if _fits(each, request, True)]
    if len(found) == 1:
        return found[0]
    raise ValueError(_question(said, shape, found, request))


def arranged(values: NDArray[Any], reading: Reading, axes: tuple[str, ...] = AXES) -> NDArray[Any]:
    """`values`, rearranged to have these `axes`; by default (draws, rounds, users, antennas)."""
    names = [*reading, *(axis for axis in axes if axis not in reading)]
    spread = values.reshape([reading.get(axis, 1) for axis in names])
    return np.ascontiguousarray(spread.transpose([names.index(axis) for axis in axes]))


def check_limits(reading: Reading, request: Request) -> Size:
    """The size of a channel with these axes. Raises ValueError if it is past a limit."""
    users, paths, antennas = (reading.get(axis, 1) for axis in ("users", "paths", "antennas"))
    subcarriers = reading.get("subcarriers", request.subcarriers)
    return check_size(users, paths, antennas, subcarriers=subcarriers)


def in_words(reading: Reading, always: tuple[str, ...] = ("users", "antennas")) -> str:
    """A reading as text, such as "4 users x 8 antennas"."""
    named = reading | {axis: 1 for axis in always if axis not in reading}
    return " x ".join(f"{n} {axis if n > 1 else axis[:-1]}" for axis, n in named.items())


def _readings(shape: tuple[int, ...], request: Request) -> list[Reading]:
    lengths = [length for length in shape if length > 1]
    counts = {"users": request.users, "antennas": request.antennas}
    return [
        dict(zip(names, lengths, strict=True))
        for names in itertools.permutations(("users", "antennas", "draws"), len(lengths))
        # An axis counts draws only if users and antennas each have an axis, or number one.
        if "draws" not in names or all(axis in names or n == 1 for axis, n in counts.items())
    ]


def _fits(reading: Reading, request: Request, spare_users: bool) -> bool:
    users = reading.get("users", 1)
    enough = request.users in (None, users) or (spare_users and users > (request.users or 0))
    return enough and request.antennas in (None, reading.get("antennas", 1))


def requested_axes(request: Request, own: Iterable[str] = ()) -> tuple[str, ...]:
    """The `axis_names` of `request.axes`. An error names the option as the user spells it."""
    try:
        return axis_names(request.axes or "", own)
    except ValueError as error:
        raise ValueError(f"{request.spelling.axes} {error}") from error


def as_named(
    said: str, shape: tuple[int, ...], request: Request, own: Iterable[str] = ()
) -> Reading:
    """The reading that `request.axes` gives. `said` states the array's shape, for messages."""
    names = requested_axes(request, own)
    # MATLAB drops trailing axes of length one, and other axes of length one may go unnamed.
    trimmed = list(shape)
    while trimmed[-1:] == [1]:
        trimmed.pop()
    lengths = trimmed if len(trimmed) <= len(names) else [n for n in shape if n > 1]
    if len(lengths) > len(names) or (len(lengths) < len(names) < len(trimmed)):
        raise ValueError(f"{said}, but {request.spelling.axes} names {len(names)} axes")
    return dict(itertools.zip_longest(names, lengths, fillvalue=1))  # type: ignore[arg-type]


def _checked(said: str, reading: Reading, request: Request) -> Reading:
    if _fits(reading, request, request.spare_users):
        return reading
    spelling, antennas = request.spelling, reading.get("antennas", 1)
    if request.antennas not in (None, antennas):
        fault = f"set {spelling.antennas} to {antennas}"
    else:
        fault = f"there should be {request.users} users"
    raise ValueError(
        f"{said}, so it holds channels of {in_words(reading)}: {fault}, "
        f"or name other axes with {spelling.axes}"
    )


def _question(said: str, shape: tuple[int, ...], found: list[Reading], request: Request) -> str:
    spelling = request.spelling
    counts = {spelling.users: request.users, spelling.antennas: request.antennas}
    if found:
        choices = " or ".join(",".join(reading) for reading in found)
        unknown = " or ".join(option for option, count in counts.items() if count is None)
        ways = f"{said}, which can be read in {len(found)} ways. Give {spelling.axes} as {choices}"
        if any("draws" in reading for reading in found):
            return f"{ways}; in place of draws, it may have {' or '.join(OTHER_AXES)}"
        return ways + (f"; or give {unknown}" if unknown and len({*found[0].values()}) > 1 else "")
    if sum(length > 1 for length in shape) > 3:
        return (
            f"{said}: more axes than users, antennas and draws. If it has rounds or subcarriers "
            f"too, name its axes with {spelling.axes}, such as users,antennas,subcarriers,draws"
        )
    given = " and ".join(f"{option} = {n}" for option, n in counts.items() if n is not None)
    example = "antennas,users" + ",draws" * (sum(length > 1 for length in shape) == 3)
    return (
        f"{said}, which does not fit {given}. Give the file's own counts, or name its axes "
        f"with {spelling.axes}, such as {example}"
    )
