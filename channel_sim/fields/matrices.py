"""Finds several matrices that share their axes, under any names and in either orientation."""

import itertools
from collections.abc import Iterator, Mapping

from channel_sim.fields.array import Variables, array_named
from channel_sim.fields.axes import (
    Reading,
    counts,
    fits,
    long_axes,
    orientations,
    parts_of,
    requested_axes,
)
from channel_sim.fields.request import Request

# Each matrix may have these axes or lack them, and is then the same along them.
STACKED = ("subcarriers", "draws", "rounds")
# The axes of each matrix, by the name that it has in a problem file.
Roles = Mapping[str, tuple[str, ...]]
# For each role in turn, the variable that has it and how its axes are read.
Choice = tuple[tuple[str, Reading], ...]


def only_choice(
    fields: Variables, names: list[str], request: Request, roles: Roles, example: str
) -> Choice:
    """The one way to give the roles to these `names` that fits the counts. Raises ValueError.

    Names that are those of the roles keep them. Messages give `example` as an order of the axes.
    """
    is_named = names == list(roles)
    orders = [names] if is_named else list(map(list, itertools.permutations(names)))
    choices = [choice for each in orders for choice in _consistent(fields, each, roles, request)]
    exact = [each for each in choices if fits(sizes_of(each), request, False)]
    found = exact or [c for c in choices if fits(sizes_of(c), request, request.spare_users)]
    if is_named and request.axes is None and not _is_renamed(fields, roles):
        found = [each for each in found if _is_as_documented(each, roles)] or found
    if len(found) == 1:
        return found[0]
    if found:
        fixes = "; and ".join(_fixes(found, roles, request, example))
        raise ValueError(f"the matrices can be read in {len(found)} ways. Give {fixes}")
    *others, last = (" x ".join(axes) for axes in roles.values())
    raise ValueError(
        f"{', '.join(names)} are not {', '.join(others)} and {last} in any order, for "
        f"{counts(request)}. Give the file's own counts; or, if they have draws, give "
        f"{request.spelling.axes}, such as {example},draws. Rounds and subcarriers are named "
        "likewise, and the axis of a panel twice"
    )


def sizes_of(choice: Choice) -> Reading:
    """The length of each axis."""
    return {axis: length for _, reading in choice for axis, length in reading.items()}


def _is_renamed(fields: Variables, roles: Roles) -> bool:
    """Whether the user gave the roles to variables of other names, which promise no orientation."""
    return any(
        held is fields[role] and key.rpartition(".")[2] != role
        for key, held in fields.items()
        for role in roles
    )


def _is_as_documented(choice: Choice, roles: Roles) -> bool:
    return all(
        list(long_axes(reading)) == [axis for axis in axes if reading[axis] > 1]
        for (_, reading), axes in zip(choice, roles.values(), strict=True)
    )


def _consistent(
    fields: Variables, names: list[str], roles: Roles, request: Request
) -> Iterator[Choice]:
    """The ways to read `names` as the roles, such that the lengths of their axes agree."""
    order = requested_axes(request, itertools.chain(*roles.values()))
    shapes = [array_named(fields, name).shape for name in names]
    owns = [
        [part for axis in axes for part in parts_of(axis, order) or [axis]]
        for axes in roles.values()
    ]
    has_more = any({*shape[len(own) :]} - {1} for shape, own in zip(shapes, owns, strict=True))
    stacked = [axis for axis in order if axis in STACKED and has_more]
    options = []
    for name, shape, own in zip(names, shapes, owns, strict=True):
        readings = [
            {axis: length for axis, length in each.items() if length > 1 or axis in own}
            for each in orientations(shape, (*own, *stacked))
            if 0 not in shape and _follows(each, order)
        ]
        options.append([(name, reading) for reading in readings])
    for choice in itertools.product(*options):
        sizes = sizes_of(choice)
        if all(sizes[axis] == length for _, each in choice for axis, length in each.items()):
            yield choice


def _follows(reading: Reading, order: tuple[str, ...]) -> bool:
    """Whether the axes that only `order` can tell apart stand in that order.

    Those are the axes of equal length, the two of a panel, and a stacked one and any other.
    """
    return not any(
        order.index(first) > order.index(second)
        for first, second in itertools.combinations(long_axes(reading), 2)
        if {first, second} <= set(order)
        and (
            reading[first] == reading[second]
            or first.rstrip("'") == second.rstrip("'")
            or {first, second} & set(STACKED)
        )
    )


def _fixes(found: list[Choice], roles: Roles, request: Request, example: str) -> list[str]:
    """What the user must give, to choose among these readings."""
    spelling = request.spelling
    if request.users is None or request.antennas is None:
        return [f"{spelling.users} and {spelling.antennas}"]
    castings = dict.fromkeys(
        ",".join(f"{role}={key}" for role, (key, _) in zip(roles, choice, strict=True))
        for choice in found
    )
    fixes = [f"{spelling.variable} as {' or '.join(castings)}"] * (len(castings) > 1)
    squares = [
        key
        for key, reading in found[0]
        if len({*long_axes(reading).values()}) < len(long_axes(reading))
    ]
    if squares and not {*example.split(",")} <= {*requested_axes(request)}:
        fixes.append(
            f"the order of {' and '.join(squares)}'s axes with {spelling.axes}, such as {example}"
        )
    own = f"{spelling.axes} only the axes that they have, and save each matrix with all of its own"
    return fixes or [own]
