"""Finds several matrices that share their axes, under any names and in either orientation."""

import itertools
from collections.abc import Iterator, Mapping

from channel_sim.fields.array import Variables, array_named, complex_arrays, listing
from channel_sim.fields.axes import Reading, requested_axes
from channel_sim.fields.request import Request
from channel_sim.fields.tables import counts, fits, orientations

# The axes of each matrix, by the name that it has in a problem file.
Roles = Mapping[str, tuple[str, ...]]
# For each role in turn, the variable that has it and how its axes are read.
Choice = tuple[tuple[str, Reading], ...]


def only_choice(
    fields: Variables, request: Request, roles: Roles, owner: str, order: str
) -> Choice:
    """The one reading of the matrices that fits the counts. Raises ValueError for any other.

    Messages call the matrices the `owner`'s, and give `order` as an example of their axes.
    """
    is_named = all(role in fields for role in roles)
    names = variables_for(fields, roles)
    orders = [names] if is_named else list(map(list, itertools.permutations(names)))
    choices = [choice for each in orders for choice in _consistent(fields, each, roles, request)]
    exact = [each for each in choices if fits(sizes_of(each), request, False)]
    found = exact or [c for c in choices if fits(sizes_of(c), request, request.spare_users)]
    if is_named and request.axes is None and not _is_renamed(fields, roles):
        found = [each for each in found if _is_as_documented(each, roles)] or found
    if len(found) == 1:
        return found[0]
    if found:
        fault = f"the {owner}'s matrices can be read in {len(found)} ways. Give "
        fault += "; and ".join(_fixes(found, roles, request))
    else:
        *others, last = (" x ".join(axes) for axes in roles.values())
        fault = (
            f"{', '.join(names)} are not {', '.join(others)} and {last} in any order, for "
            f"{counts(request)}. Give the file's own counts; or, if they have draws, give "
            f"{request.spelling.axes}, such as {order},draws"
        )
    raise ValueError(f"{fault}. The file holds {listing(fields)}")


def variables_for(fields: Variables, roles: Roles) -> list[str]:
    """The variables that may have the roles: those of their names, or else all complex arrays."""
    return list(roles) if all(role in fields for role in roles) else complex_arrays(fields)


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
        _long(reading) == [axis for axis in axes if reading[axis] > 1]
        for (_, reading), axes in zip(choice, roles.values(), strict=True)
    )


def _consistent(
    fields: Variables, names: list[str], roles: Roles, request: Request
) -> Iterator[Choice]:
    """The ways to read `names` as the roles, such that the lengths of their axes agree."""
    order = requested_axes(request, itertools.chain(*roles.values())) if request.axes else ()
    options = []
    for name, axes in zip(names, roles.values(), strict=True):
        shape = array_named(fields, name).shape
        readings = orientations(shape, axes) or orientations(
            shape, (*axes, "draws") * ("draws" in order)
        )
        options.append(
            [(name, each) for each in readings if 0 not in shape and _follows(each, order)]
        )
    for choice in itertools.product(*options):
        sizes = sizes_of(choice)
        if all(sizes[axis] == length for _, each in choice for axis, length in each.items()):
            yield choice


def _follows(reading: Reading, order: tuple[str, ...]) -> bool:
    """Whether axes of equal length, which only `order` can tell apart, stand in that order."""
    return not any(
        order.index(first) > order.index(second)
        for first, second in itertools.combinations(_long(reading), 2)
        if {first, second} <= set(order)
        and (reading[first] == reading[second] or "draws" in (first, second))
    )


def _fixes(found: list[Choice], roles: Roles, request: Request) -> list[str]:
    """What the user must give, to choose among these readings."""
    spelling = request.spelling
    castings = dict.fromkeys(
        ",".join(f"{role}={key}" for role, (key, _) in zip(roles, choice, strict=True))
        for choice in found
    )
    squares = {
        key: _long(reading)
        for key, reading in found[0]
        if len({reading[axis] for axis in _long(reading)}) < len(_long(reading))
    }
    fixes = [f"{spelling.variable} as {' or '.join(castings)}"] * (len(castings) > 1)
    fixes += [
        f"the order of {key}'s axes with {spelling.axes}, such as {','.join(axes)}"
        for key, axes in squares.items()
    ]
    return fixes or [f"{spelling.users} and {spelling.antennas}"]


def _long(reading: Reading) -> list[str]:
    return [axis for axis, length in reading.items() if length > 1]
