"""A surface's three matrices, under any names and in either orientation."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from channel_sim.files.axes import Reading, arranged, axis_names, check_limits, in_words
from channel_sim.files.channel_arrays import complex_arrays
from channel_sim.files.fields import finite, whole_number
from channel_sim.files.formats.variable import Variables, array_named, listing
from channel_sim.files.request import FileChannels, Request
from channel_sim.files.tables import counts, fits, orientations
from channel_sim.hardware.surface import SurfaceChannel

_ROLES = {
    "channels": ("users", "antennas"),
    "surface_channels": ("users", "elements"),
    "surface_link": ("elements", "antennas"),
}
# For each role in turn, the variable that has it and how its axes are read.
_Choice = tuple[tuple[str, Reading], ...]


def read(fields: Variables, name: str, request: Request) -> FileChannels:
    """The one reading of three matrices that fits the counts. Raises ValueError for any other."""
    choice = _only_choice(fields, request)
    check_limits(_sizes(choice), request, elements=_sizes(choice)["elements"])
    direct, to_surface, link = (
        arranged(finite(fields, key, complex), reading, ("draws", *axes))
        for (key, reading), axes in zip(choice, _ROLES.values(), strict=True)
    )
    bits = whole_number(fields, "phase_bits") if "phase_bits" in fields else None
    draws = max(len(direct), len(to_surface), len(link))
    gains = np.concatenate([np.repeat(m, draws // len(m), axis=0) for m in (direct, to_surface)], 2)
    notes = tuple(
        f"{key} is read as {role}, {in_words(reading, ())}"
        for (key, reading), (role, axes) in zip(choice, _ROLES.items(), strict=True)
        if (key, tuple(reading)) != (role, axes)
    )
    notes += ("no matrix is conjugated",) * bool(notes)
    return FileChannels(
        gains[:, None],
        notes=notes,
        build=lambda each, draw: SurfaceChannel(each, link[draw % len(link)], bits),
    )


def _only_choice(fields: Variables, request: Request) -> _Choice:
    spelling, example = request.spelling, ",".join(f"{role}=NAME" for role in _ROLES)
    is_named = all(role in fields for role in _ROLES)
    names = list(_ROLES) if is_named else complex_arrays(fields)
    if len(names) != len(_ROLES) or request.variable is not None:
        raise ValueError(
            f"a surface has three complex matrices: give {spelling.variable} as {example}, for the "
            "links from users to the server, from users to the surface, and from the surface to "
            f"the server. The file holds {listing(fields)}"
        )
    orders = [names] if is_named else list(map(list, itertools.permutations(names)))
    choices = [choice for order in orders for choice in _consistent(fields, order, request)]
    found = [each for each in choices if fits(_sizes(each), request, False)]
    found = found or [each for each in choices if fits(_sizes(each), request, request.spare_users)]
    if is_named and request.axes is None and not _is_renamed(fields):
        as_documented = [each for each in found if _is_as_documented(each)]
        found = as_documented or found
    if len(found) == 1:
        return found[0]
    raise ValueError(f"{_question(found, names, request)}. The file holds {listing(fields)}")


def _is_renamed(fields: Variables) -> bool:
    """Whether the user gave the roles to variables of other names, which promise no orientation."""
    return any(
        held is fields[role] and key.rpartition(".")[2] != role
        for key, held in fields.items()
        for role in _ROLES
    )


def _is_as_documented(choice: _Choice) -> bool:
    return all(
        _long(reading) == [axis for axis in axes if reading[axis] > 1]
        for (_, reading), axes in zip(choice, _ROLES.values(), strict=True)
    )


def _consistent(fields: Variables, names: list[str], request: Request) -> Iterator[_Choice]:
    """The ways to read `names` as the three roles, such that the lengths of their axes agree."""
    try:
        order = axis_names(request.axes) if request.axes else ()
    except ValueError as error:
        raise ValueError(f"{request.spelling.axes} {error}") from error
    options = []
    for name, axes in zip(names, _ROLES.values(), strict=True):
        shape = array_named(fields, name).shape
        readings = orientations(shape, axes) or orientations(
            shape, (*axes, "draws") * ("draws" in order)
        )
        options.append(
            [(name, each) for each in readings if 0 not in shape and _follows(each, order)]
        )
    for choice in itertools.product(*options):
        sizes = _sizes(choice)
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


def _question(found: list[_Choice], names: list[str], request: Request) -> str:
    spelling = request.spelling
    if not found:
        return (
            f"{', '.join(names)} are not users x antennas, users x elements and elements x "
            f"antennas in any order, for {counts(request)}. Give the file's own counts; or, if "
            f"they have draws, give {spelling.axes}, such as users,elements,antennas,draws"
        )
    roles = dict.fromkeys(
        ",".join(f"{role}={key}" for role, (key, _) in zip(_ROLES, choice, strict=True))
        for choice in found
    )
    squares = {
        key: _long(reading)
        for key, reading in found[0]
        if len({reading[axis] for axis in _long(reading)}) < len(_long(reading))
    }
    fixes = [f"{spelling.variable} as {' or '.join(roles)}"] * (len(roles) > 1)
    fixes += [
        f"the order of {key}'s axes with {spelling.axes}, such as {','.join(axes)}"
        for key, axes in squares.items()
    ]
    fixes = fixes or [f"{spelling.users} and {spelling.antennas}"]
    return f"the surface's matrices can be read in {len(found)} ways. Give {'; and '.join(fixes)}"


def _sizes(choice: _Choice) -> Reading:
    return {axis: length for _, reading in choice for axis, length in reading.items()}


def _long(reading: Reading) -> list[str]:
    return [axis for axis, length in reading.items() if length > 1]


def fields_of(channel: SurfaceChannel) -> dict[str, Any]:
    """The fields of a problem file."""
    fields = dict(zip(_ROLES, (channel.direct, channel.to_surface, channel.link), strict=True))
    return fields | ({} if channel.phase_bits is None else {"phase_bits": channel.phase_bits})
