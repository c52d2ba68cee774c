"""Names the axes of an array, and rearranges it by those names."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.request import Request
from channel_sim.limits import Size, check_size

# The axes that any channel may have beside its own.
OTHER_AXES = ("draws", "rounds", "subcarriers", "paths")
# These may be named twice: for a panel, a grid, or the clusters and their rays.
_REPEATED = ("antennas", "ports", "elements", "paths")

# The length of each named axis, in the array's order. An axis that is not named has length one.
# A name that comes again has a prime: a panel has the axes antennas and antennas'.
Reading = dict[str, int]


def requested_axes(request: Request, own: Iterable[str] = ()) -> tuple[str, ...]:
    """The names in `request.axes`, such as "antennas,users" or "Antenna x User"; none if unset.

    `own` are names that a kind of hardware adds to the usual ones. Raises ValueError.
    """
    if request.axes is None:
        return ()
    words = re.findall(r"[a-z0-9]+", request.axes.lower())
    names = [word.removesuffix("s") + "s" for word in words if word != "x"]
    once = [name for name in names if name not in _REPEATED]
    if not names or not set(once) <= {"users", *OTHER_AXES, *own} or len(set(once)) < len(once):
        raise ValueError(
            f"{request.spelling.axes} must name the array's axes in order, from users, antennas, "
            "draws, rounds, subcarriers, ports, elements and paths, such as antennas,users,draws. "
            f"Only the last three and antennas may come twice; not {request.axes!r}"
        )
    return _primed(names)


def as_named(said: str, shape: tuple[int, ...], names: tuple[str, ...], option: str) -> Reading:
    """The reading that gives an array's axes these `names`. `said` states its shape in words."""
    # MATLAB drops trailing axes of length one, and other axes of length one may go unnamed.
    trimmed = list(shape)
    while trimmed[-1:] == [1]:
        trimmed.pop()
    lengths = trimmed if len(trimmed) <= len(names) else [n for n in shape if n > 1]
    if len(lengths) > len(names) or (len(lengths) < len(names) < len(trimmed)):
        raise ValueError(
            f"{said}, but {option} names {len(names)} axes. Name the {len(lengths)} that are "
            "longer than one"
        )
    return dict(itertools.zip_longest(names, lengths, fillvalue=1))  # type: ignore[arg-type]


def orientations(shape: tuple[int, ...], axes: tuple[str, ...]) -> list[Reading]:
    """Every way to give these `axes` to an array. Those that are left over have length one."""
    lengths = [length for length in shape if length != 1]
    return [
        dict(zip(names, lengths, strict=True)) | {axis: 1 for axis in axes if axis not in names}
        for names in itertools.permutations(axes, len(lengths))
    ]


def long_axes(reading: Reading) -> Reading:
    """The reading without its axes of length one."""
    return {axis: length for axis, length in reading.items() if length > 1}


def parts_of(axis: str, names: Iterable[str]) -> list[str]:
    """Those of the `names` that make up `axis`: two for a panel, and else one or none."""
    return [name for name in names if name.rstrip("'") == axis]


def count(reading: Reading, axis: str) -> int:
    """The length of an axis, or the product of its lengths if it is named twice."""
    return math.prod(reading[name] for name in parts_of(axis, reading))


def fits(reading: Reading, request: Request, spare_users: bool) -> bool:
    """Whether a reading has the known number of users, and of antennas if it has that axis."""
    users, antennas = count(reading, "users"), count(reading, "antennas")
    enough = request.users in (None, users) or (spare_users and users > (request.users or 0))
    return enough and ("antennas" not in reading or request.antennas in (None, antennas))


def arranged(values: NDArray[Any], reading: Reading, axes: tuple[str, ...]) -> NDArray[Any]:
    """`values`, rearranged to have these `axes`. A panel is laid out row after row."""
    names = [name for axis in axes for name in parts_of(axis, reading)]
    moved = values.reshape([*reading.values()]).transpose([[*reading].index(n) for n in names])
    return np.ascontiguousarray(moved.reshape([count(reading, axis) for axis in axes]))


def check_limits(reading: Reading, request: Request) -> Size:
    """The size of a channel with these axes. Raises ValueError if it is past a limit."""
    users, paths, antennas = (count(reading, axis) for axis in ("users", "paths", "antennas"))
    subcarriers = reading.get("subcarriers", request.subcarriers)
    return check_size(users, paths, antennas, subcarriers=subcarriers)


def in_words(reading: Reading) -> str:
    """A reading as text, such as "4 users x 8 antennas"."""
    named = ((axis.rstrip("'"), length) for axis, length in reading.items())
    return " x ".join(f"{n} {axis if n > 1 else axis[:-1]}" for axis, n in named) or "one number"


def counts(request: Request) -> str:
    """The known counts of users and antennas, in words."""
    known = {request.spelling.users: request.users, request.spelling.antennas: request.antennas}
    return " and ".join(f"{option} = {n}" for option, n in known.items() if n) or "any counts"


def fitting_names(shape: tuple[int, ...], axes: tuple[str, ...], request: Request) -> list[str]:
    """The plainest values of `request.axes` that give an array these `axes` and the counts."""
    lengths = [length for length in shape if length > 1][:8]
    found = {}
    for names in itertools.product((*axes, ""), repeat=len(lengths)):
        others = iter(("draws", "paths", "rounds", "subcarriers"))
        named = [name or next(others, "users") for name in names]
        reading = dict.fromkeys(axes, 1) | dict(zip(_primed(named), lengths, strict=True))
        if named.count("users") <= 1 and fits(reading, request, request.spare_users):
            rank = not fits(reading, request, False), -len({*names} - {""}), -len({*named})
            found[",".join(named)] = rank
    best = min(found.values(), default=None)
    return [names for names, rank in found.items() if rank == best]


def _primed(names: list[str]) -> tuple[str, ...]:
    return tuple(name + "'" * names[:place].count(name) for place, name in enumerate(names))
