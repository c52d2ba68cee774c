"""What format 1 took for granted about a channel file, as the settings that say so."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from channel_sim.fields.array import Variables
from channel_sim.fields.axes import Reading, fits, long_axes, orientations
from channel_sim.files import Request
from channel_sim.files.contents import Contents
from channel_sim.files.formats.array_file import open_variables


def channel_file_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The settings to add to the flat settings of a format 1 config, to read its file as it did.

    Format 1 took any real array that was named for amplitudes. It took a third axis for
    subcarriers if it had their number, and else for draws. A file that cannot be read gives none.
    """
    if not stored.get("channel.file") or ":" in str(stored.get("channel.model")):
        return {}
    try:
        with open_variables(Path(stored["channel.file"]).expanduser()) as variables:
            added = _real_amplitudes(variables, stored.get("channel.variable"))
            return added | _axes(variables, {**stored, **added})
    except ValueError:
        return {}


def _real_amplitudes(variables: Variables, variable: str | None) -> dict[str, Any]:
    contents = Contents(dict(variables), Request(variable))
    contents.take_named_roles()
    named = [contents.roles[role].title for role in contents.gain_roles()]
    doubtful = [name for name in named if contents.doubt_about_unit(name)]
    if not doubtful:
        return {}
    parts = (part.rpartition("=") for part in str(variable).split(","))
    declared = (
        role + equals + (f"complex({name.strip()})" if name.strip() in doubtful else name)
        for role, equals, name in parts
    )
    return {"channel.variable": ",".join(declared)}


def _axes(variables: Variables, stored: Mapping[str, Any]) -> dict[str, Any]:
    if stored.get("channel.axes") is not None:
        return {}
    request = Request(
        stored.get("channel.variable"),
        None,
        stored.get("users"),
        stored.get("array.antennas"),
        spare_users=True,
        hardware=stored.get("hardware.name", "movable"),
    )
    contents = Contents.of(variables, request)
    if contents.hardware or contents.is_movable:
        return {}
    shape, request = contents.variables[contents.name].shape, contents.request
    if contents.name == "channels" and (users := contents.users()):
        request = replace(request, users=users, spare_users=False)
    found = _readings(shape, request)
    if request.axes or len(found) != 1 or (contents.name == "channels" and len(shape) == 2):
        return {}
    reading = long_axes(found[0])
    may_be_paths = "antennas" in reading and contents.has_delay_for_each_entry()
    if "draws" not in reading and not may_be_paths:
        return {}
    is_band = reading.get("draws") == stored.get("channel.subcarriers", 1)
    third = "subcarriers" if is_band else "draws"
    return {"channel.axes": ",".join(reading).replace("draws", third)}


def _readings(shape: tuple[int, ...], request: Request) -> list[Reading]:
    """The ways in which an array has the counts, if a spare axis counts draws."""
    counts = {"users": request.users, "antennas": request.antennas}
    readings = [
        each
        for each in orientations(shape, (*counts, "draws"))
        if each["draws"] == 1 or all(each[axis] > 1 or n == 1 for axis, n in counts.items())
    ]
    has_spare_users = request.spare_users and (request.users == 1 or request.users not in shape)
    exact = [each for each in readings if fits(each, request, False)]
    return exact or [each for each in readings if fits(each, request, has_spare_users)]
