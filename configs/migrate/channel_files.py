"""What format 1 took for granted about a channel file, as the settings that say so."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from channel_sim.fields.array import Variables
from channel_sim.files import Request
from channel_sim.files.channel_arrays import doubt_about_axes, fitted_reading
from channel_sim.files.contents import Contents, named_gains
from channel_sim.files.formats.array_file import open_variables
from channel_sim.files.real_arrays import doubt_about_unit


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
    named = named_gains(Request(variable)).values()
    doubtful = [name for name in named if name in variables and doubt_about_unit(variables, name)]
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
    found = contents.variables, contents.name, contents.request
    reading = fitted_reading(*found)
    if not doubt_about_axes(reading, *found):
        return {}
    is_band = reading.get("draws") == stored.get("channel.subcarriers", 1)
    third = "subcarriers" if is_band else "draws"
    return {"channel.axes": ",".join(reading).replace("draws", third)}
