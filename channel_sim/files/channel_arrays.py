"""Finds the channel among a file's variables, and reads it."""

from dataclasses import replace

from channel_sim.fields.array import (
    Variables,
    array_named,
    complex_arrays,
    listing,
    shape_in_words,
)
from channel_sim.fields.axes import (
    AXES,
    OTHER_AXES,
    Reading,
    arranged,
    check_limits,
    in_words,
    settle_axes,
)
from channel_sim.fields.paths import read_paths, users_counted
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import finite, whole_number
from channel_sim.files.array_delays import check_summed_paths, delay_names
from channel_sim.hardware import all_kinds

FORMAT_VERSION = 1


def channel_name(variables: Variables, request: Request) -> str:
    """The channel's name: the one asked for, a problem file's field, or the only complex array.

    The name of a real or an imaginary half stands for the whole array.
    """
    if request.variable is not None:
        joined = (name for name, held in variables.items() if request.variable in held.halves)
        name = next(joined, request.variable)
        array_named(variables, name)
        return name
    if "channels" in variables and "path_gains" in variables:
        raise ValueError("both channels (a fixed array) and path_gains are given. Keep one")
    if documented := [name for name in ("channels", "path_gains") if name in variables]:
        return documented[0]
    found = complex_arrays(variables)
    if len(found) == 1:
        return found[0]
    option, held = request.spelling.variable, f"The file holds {listing(variables)}"
    if found:
        surface = f", or for a surface's links give {request.spelling.hardware} as surface"
        raise ValueError(
            f"several arrays are complex. Name the channel with {option}"
            f"{surface if len(found) == 3 else ''}. {held}"
        )
    for name, variable in variables.items():
        if variable.halves:
            array_named(variables, name)  # This raises if the halves could not be joined.
    raise ValueError(
        f"missing field channels: no array is complex. {held}. Save the channel as one complex "
        "array, or its real and imaginary parts under names like H_real and H_imag. Decibels and "
        "powers are not read. Only if a real array holds amplitudes with no imaginary part, give "
        f"{option} as 'complex(NAME)'"
    )


def fields_beside(variables: Variables, name: str) -> Variables:
    """`variables`, with the fields of the struct that holds `name` under their own names too."""
    struct = name[: name.rfind(".") + 1]
    inside = {
        key.removeprefix(struct): held for key, held in variables.items() if key.startswith(struct)
    }
    return variables | inside


def check_version(fields: Variables) -> None:
    """Raise ValueError if the file states a format version that is too new."""
    if "format_version" in fields and (
        (version := whole_number(fields, "format_version")) > FORMAT_VERSION
    ):
        raise ValueError(
            f"the file has format version {version}, but this fluidair reads up to "
            f"{FORMAT_VERSION}. Upgrade fluidair"
        )


def is_movable(name: str) -> bool:
    """Whether the variable `name` holds paths for movable antennas, not a fixed array's gains."""
    return name.rpartition(".")[2] == "path_gains"


def read_channels(variables: Variables, name: str, request: Request) -> FileChannels:
    """The channels in the variable `name`."""
    fields = fields_beside(variables, name)
    check_version(fields)
    if is_movable(name):
        return read_paths(fields, request)
    array, spelling = array_named(variables, name), request.spelling
    try:
        reading = fitted_reading(variables, name, request)
        if doubt := doubt_about_axes(reading, variables, name, request):
            raise ValueError(doubt)
    except ValueError as error:
        raise ValueError(f"{error}. The file holds {listing(variables)}") from error
    if other := min(reading.keys() - {*AXES, *OTHER_AXES}, default=None):
        kinds = " or ".join(key for key, kind in all_kinds().items() if kind.has_axis(other))
        raise ValueError(f"{name} has an axis of {other}: give {spelling.hardware} as {kinds}")
    # The paths are added up at once.
    check_limits(reading | {"paths": 1}, request)
    plain = _is_documented(name) and list(reading) == ["users", "antennas"]
    source = f", from {' and '.join(array.halves)}" if array.halves else ""
    source += ", with no imaginary part" if array.dtype.kind != "c" else ""
    notes: tuple[str, ...] = () if plain else (f"{name} is read as {in_words(reading)}{source}",)
    if "paths" in reading:
        notes += ("its paths are added up",)
    gains = arranged(finite(variables, name, complex), reading, ("subcarriers", *AXES, "paths"))
    check_summed_paths(gains, variables, name)
    return FileChannels.by_subcarrier(gains.sum(axis=-1), notes=notes)


def fitted_reading(variables: Variables, name: str, request: Request) -> Reading:
    """The axes of a fixed array's channel, as they are named or as they fit the counts."""
    array, documented = array_named(variables, name), _is_documented(name)
    users = users_counted(fields_beside(variables, name), array)
    if documented and request.spare_users and users:
        # A problem file gives its own number of users, through its samples.
        request = replace(request, users=users, spare_users=False)
    return settle_axes(name, array.shape, request, documented)


def doubt_about_axes(
    reading: Reading, variables: Variables, name: str, request: Request
) -> str | None:
    """Why the axes must be named, if the counts do not settle what this `reading` says."""
    if request.axes is not None:
        return None
    array, spelling, order = variables[name], request.spelling, ",".join(reading)
    said = f"{name} is {shape_in_words(array.shape)}"
    if "draws" not in reading:
        alike = (key for key in delay_names(variables) if variables[key].size == array.size)
        delays = next(alike, None) if "antennas" in reading and not _is_documented(name) else None
        return delays and (
            f"{said}, and {delays} has a delay for each entry, so these may be paths. If they are "
            f"antennas, and the phases include the carrier's delay, give {spelling.axes} as {order}"
        )
    if array.dtype.kind != "c" and reading["draws"] == 2:
        return (
            f"{name} is real and has an axis of length 2, which may hold real and imaginary "
            "parts. Save one complex array. Only if the channel has no imaginary part, and that "
            f"axis counts draws, give {spelling.axes} as {order}"
        )
    rounds, subcarriers, paths = (order.replace("draws", axis) for axis in OTHER_AXES)
    return (
        f"{said}, and nothing says what the axis of {reading['draws']} counts. Give "
        f"{spelling.axes} as {order} for independent draws, as {rounds} for a channel in each "
        f"round, as {subcarriers} for a wide band, or as {paths} to add up paths. For each user's "
        f"ports, give {spelling.hardware} as user_ports"
    )


def _is_documented(name: str) -> bool:
    return name.rpartition(".")[2] == "channels"
