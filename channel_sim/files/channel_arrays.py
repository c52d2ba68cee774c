"""Finds the channel among a file's variables, and reads it."""

import re
from dataclasses import replace

import numpy as np

from channel_sim.files.axes import AXES, Reading, arranged, in_words, settle_axes
from channel_sim.files.fields import finite, numbers, whole_number
from channel_sim.files.formats.variable import Array, Variables, array_named, listing, wholes
from channel_sim.files.request import FileChannels, Request
from channel_sim.limits import check_size

FORMAT_VERSION = 1
# The names of variables that describe paths, ports or subcarriers.
_NOT_DRAWS = re.compile(
    r"path|port|subcarrier|freq|delay|tau|toa|ao[ad]|azimuth|zenith|elev|theta|phi|angle", re.I
)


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
        "array, or its real and imaginary parts under names like H_real and H_imag. Only if it "
        f"has no imaginary part, name it with {option}"
    )


def complex_arrays(variables: Variables) -> list[str]:
    """The names of the complex arrays, each of which may be a channel."""
    found = [
        name
        for name, held in wholes(variables).items()
        # A saved workspace often has a complex number or two.
        if held.dtype.kind == "c" and held.size > 1
    ]
    # Beside an H that is stored whole, its halves are joined as "H_real + H_imag": a mere copy.
    return [name for name in found if " + " not in name] or found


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
        return _paths(fields, request)
    array = array_named(variables, name)
    documented = name.rpartition(".")[2] == "channels"
    if documented and request.spare_users and (users := users_counted(fields, array)):
        # A problem file gives its own number of users, through its samples.
        request = replace(request, users=users, spare_users=False)
    try:
        reading = settle_axes(name, array.shape, request, documented)
        if request.axes is None and reading.get("draws") == request.subcarriers > 1:
            reading = {axis.replace("draws", "subcarriers"): n for axis, n in reading.items()}
        guesses = _checked_third_axis(variables, name, reading, request)
    except ValueError as error:
        raise ValueError(f"{error}. The file holds {listing(variables)}") from error
    if array.dtype.kind != "c" and request.axes is None and reading.get("draws") == 2:
        raise ValueError(
            f"{name} is real and has an axis of length 2, which may hold real and imaginary "
            "parts. Save one complex array. Only if the channel has no imaginary part, and that "
            f"axis counts draws, name the axes with {request.spelling.axes}"
        )
    check_size(reading.get("users", 1), 1, reading.get("antennas", 1))
    plain = documented and list(reading) == ["users", "antennas"]
    source = f", from {' and '.join(array.halves)}" if array.halves else ""
    source += ", with no imaginary part" if array.dtype.kind != "c" else ""
    notes: tuple[str, ...] = () if plain else (f"{name} is read as {in_words(reading)}{source}",)
    if "paths" in reading:
        notes += ("its paths are added up, so their phases must include the carrier's delay",)
    gains = arranged(finite(variables, name, complex), reading, ("subcarriers", *AXES, "paths"))
    return FileChannels.by_subcarrier(gains.sum(axis=-1), notes=notes, guesses=guesses)


def _checked_third_axis(
    variables: Variables, name: str, reading: Reading, request: Request
) -> tuple[str, ...]:
    """A note if an axis is merely taken for draws. Raises ValueError if the file says otherwise."""
    spelling, order = request.spelling, ",".join(reading)
    if other := reading.keys() & {"ports", "elements"}:
        kinds = "ports or user_ports" if "ports" in other else "surface"
        raise ValueError(f"{name} has an axis of {min(other)}: give {spelling.hardware} as {kinds}")
    if request.axes is not None or "draws" not in reading:
        return ()
    choices = (
        f"give {spelling.axes} as {order} for draws, as {order.replace('draws', 'subcarriers')} "
        f"for a wide band, or as {order.replace('draws', 'paths')} to add up paths. For each "
        f"user's ports, give {spelling.hardware} as user_ports"
    )
    count = reading["draws"]
    for key, held in wholes(variables).items():
        if key == name or held.fault or not _NOT_DRAWS.search(key.rpartition(".")[2]):
            continue
        if count in held.shape or (held.size == 1 and held.read().item() == count):
            raise ValueError(
                f"{name} has an axis of {count} beside users and antennas, and {key} suggests that "
                f"it does not count draws: {choices}"
            )
    return (
        f"that the axis of {count} counts draws is a guess. To settle it, {choices}. "
        f"The file holds {listing(variables)}",
    )


def users_counted(fields: Variables, channel: Array) -> int | None:
    """The number of users that `samples` lists; None if it is absent, or one number for all."""
    samples = fields.get("samples")
    if samples is None or samples.size != max(samples.shape, default=1):
        return None
    one_user = samples.shape == (1,) and len(channel.shape) == 1
    return samples.size if samples.size > 1 or one_user else None


def _paths(fields: Variables, request: Request) -> FileChannels:
    if request.axes is not None:
        raise ValueError(f"path_gains is always users x paths: leave out {request.spelling.axes}")
    held, angles = array_named(fields, "path_gains"), array_named(fields, "directions")
    users = users_counted(fields, held) or (None if request.spare_users else request.users)
    users = users or next(iter(angles.shape if len(angles.shape) == 3 else held.shape), 1) or 1
    gains = numbers(fields, "path_gains", complex, users=users, paths=None)
    directions = numbers(fields, "directions", users=users, paths=gains.shape[1], axes=2)
    if np.abs(directions).max() > 1 + 1e-6:
        raise ValueError(
            f"directions holds {np.abs(directions).max():g}, but its entries are direction "
            "cosines from -1 to 1, not angles"
        )
    check_size(len(gains), gains.shape[1], 1)
    return FileChannels(gains[None, None], directions)
