"""Paths whose complex gains and angles are separate arrays, each of users x paths."""

import re

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.fields.array import Array, Variables, array_named, listing, wholes
from channel_sim.fields.axes import arranged, check_limits, in_words
from channel_sim.fields.request import Request
from channel_sim.fields.tables import table_reading
from channel_sim.files.array_delays import path_delays
from channel_sim.files.carrier_delay import in_seconds
from channel_sim.files.path_columns import check_one_end, recognised
from channel_sim.files.path_table import from_straight_up, in_degrees
from channel_sim.propagation.angles import directions

_AXES = ("users", "paths")
_ANGLE = re.compile(r"ao[ad]|doa|azim|zenith|elev|horizon|theta|phi|angle|^(az|el)(_|$)", re.I)
_MODEL_ANGLE = re.compile(r"(?P<angle>theta|phi)_(?P<unit>deg|rad)")


def angles_beside(variables: Variables, name: str, request: Request) -> dict[str, str] | None:
    """If the array `name` has angles beside it, their names by role. None if it has none."""
    if name.rpartition(".")[2] in ("channels", "path_gains"):
        return None
    shape = variables[name].long_axes
    found = {
        short: key
        for key, held in wholes(variables).items()
        if _ANGLE.search(short := key.rpartition(".")[2])
        and held.dtype.kind in "iuf"
        and held.long_axes in (shape, shape[::-1])
    }
    if not found:
        return None
    known = {column.title: found[column.title] for column in recognised(list(found))}
    if sorted(column.role for column in recognised(list(known))) != ["azimuth", "zenith"]:
        fault = f"{name} has the angles {', '.join(found.values())} beside it, so it may hold paths"
        raise ValueError(_question(fault, variables, name, request))
    return known


def path_fields(
    variables: Variables, name: str, angles: dict[str, str], request: Request
) -> tuple[Variables, tuple[str, ...]]:
    """The fields `path_gains` and `directions`, and notes on how they were worked out.

    If several subcarriers are asked for and the file has the paths' delays, `delays` is a third.
    """
    reading = table_reading(variables, name, _AXES, request)
    if reading.keys() - set(_AXES):
        raise ValueError(f"paths have only the axes users and paths, not {request.axes}")
    check_limits(reading, request)
    given = array_named(variables, name).read().astype(complex).squeeze()
    # Ray tracers pad a user who has fewer paths with NaN.
    is_path = ~np.isnan(given) & (given != 0)

    def of_paths(key: str, quantity: str) -> FloatArray:
        array = array_named(variables, key).read().squeeze()
        array = array if array.shape == given.shape else array.T
        if array.shape != given.shape or array.dtype.kind not in "iuf":
            raise ValueError(f"{key} must hold a real {quantity} for each entry of {name}")
        if not np.isfinite(array[is_path]).all():
            raise ValueError(f"{key} is NaN or infinite where {name} has a path")
        return np.asarray(array[is_path], float)

    values = {role: of_paths(key, "angle") for role, key in angles.items()}
    if not is_path.any():
        raise ValueError(f"{name} holds no path")
    try:
        along, notes = _cosines(values)
    except ValueError as error:
        fault = str(error).partition(". Name the column")[0]
        raise ValueError(_question(fault, variables, name, request)) from error
    cosines = np.zeros((*given.shape, 2))
    cosines[is_path] = along
    gains = arranged(np.where(is_path, given, 0), reading, _AXES)
    cosines = np.stack([arranged(cosines[..., axis], reading, _AXES) for axis in (0, 1)], axis=-1)
    note = f"{name} is read as {in_words(reading, _AXES)}, at {' and '.join(angles.values())}"
    fields = {"path_gains": Array.of(gains), "directions": Array.of(cosines)}
    if request.subcarriers > 1 and (column := path_delays(variables)):
        delays = np.zeros(given.shape)
        delays[is_path] = in_seconds(of_paths(column.title, "delay"), column)
        fields["delays"] = Array.of(arranged(delays, reading, _AXES))
    return fields, (note, *notes)


def _cosines(angles: dict[str, FloatArray]) -> tuple[FloatArray, tuple[str, ...]]:
    """The direction cosines for angles by role: the model's theta and phi, or a path table's."""
    matches = [match for role in angles if (match := _MODEL_ANGLE.fullmatch(role))]
    model = {
        match["angle"]: angles[match[0]] * (np.pi / 180 if match["unit"] == "deg" else 1)
        for match in matches
    }
    if "theta" in model and len(model) == len(angles):
        return directions(model["theta"], model.get("phi", 0 * model["theta"])), ()
    columns = {column.role: column for column in recognised(list(angles))}
    if sorted(columns) != ["azimuth", "zenith"] or len(angles) != 2:
        raise ValueError(f"the roles {', '.join(angles) or 'given'} are no pair of angles")
    check_one_end(columns["azimuth"], columns["zenith"])
    azimuths, zeniths = (
        in_degrees(angles[columns[role].title], columns[role]) for role in ("azimuth", "zenith")
    )
    zeniths, notes = from_straight_up(zeniths, columns["zenith"])
    if np.abs(azimuths).max() > 360.2 or np.abs(zeniths - 90).max() > 90.2:
        raise ValueError("an azimuth is beyond 360 degrees, or a zenith angle outside 0 to 180")
    azimuths, zeniths = np.radians([azimuths, zeniths])
    return np.column_stack([np.sin(zeniths) * np.sin(azimuths), np.cos(zeniths)]), notes


def _question(fault: str, variables: Variables, name: str, request: Request) -> str:
    option = request.spelling.variable
    return (
        f"{fault}. Give each array's role and unit: {option} as gain={name},azimuth_rad=NAME,"
        f"zenith_rad=NAME for a ray tracer's angles (or above_horizon_rad), or as gain={name},"
        "theta_rad=NAME,phi_rad=NAME for the direction (cos theta, sin phi); _deg for degrees. "
        f"For a fixed array's channel, give {option} as {name}. The file holds {listing(variables)}"
    )
