"""A CSV of propagation paths, as ray tracers export them: one row per path.

The columns are user, power (dB), phase, azimuth and zenith, the angles as seen from the server.
The array lies in the scene's y-z plane, as in Sionna RT and DeepMIMO, so an antenna at (p1, p2)
wavelengths along y and z receives

    10^(power / 20) exp(j phase) exp(+j 2 pi (p1 sin(zenith) sin(azimuth) + p2 cos(zenith)))
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray
from channel_sim.fields.request import FileChannels, Request
from channel_sim.files.carrier_delay import in_seconds, lack_delay, with_delay
from channel_sim.files.path_columns import (
    ABOVE_HORIZON,
    ELEVATIONS,
    REQUIRED,
    Column,
    check_one_end,
    column_for,
    recognised,
)
from channel_sim.files.path_extras import check_other_columns
from channel_sim.files.path_rows import PathRows
from channel_sim.limits import MAX_CHANNEL_FILE_BYTES, check_size
from channel_sim.text import plain_number_text, read_text


def path_table_channels(path: Path | str, request: Request) -> FileChannels:
    """The channel in a CSV of paths, with notes on how it was read.

    Users take the order of their numbers, whatever the first one is. Angles are in degrees,
    unless a column's name ends in `rad`. A row whose power is NaN or -inf is padding. With
    `request.carrier_hz`, each phase is turned by -2 pi f tau, with tau from the delay column.
    Raises ValueError naming the file, the line and the fix.
    """
    # Any byte may stand in a title or an unused column; in a number it is refused.
    text = plain_number_text(read_text(path, MAX_CHANNEL_FILE_BYTES))
    try:
        return _channels(PathRows(text), request)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _channels(rows: PathRows, request: Request) -> FileChannels:
    has_delays = any(column.role == "delay" for column in recognised(rows.header))
    turns_subcarriers = has_delays and request.subcarriers > 1
    roles = (
        (*REQUIRED, "delay") if turns_subcarriers or request.carrier_hz is not None else REQUIRED
    )
    columns = [column_for(role, rows.header) for role in roles]
    check_one_end(*columns[3:5])
    table = rows.numbers(columns)
    labels, users = np.unique(table[:, 1], return_inverse=True)
    real = table[:, 2] > -np.inf
    users, (lines, _, powers, *values) = users[real], table[real].T
    _check_powers(powers, columns[1], lines)
    check_other_columns(rows, real, users, powers)
    phases, azimuths, zeniths = map(in_degrees, values[:3], columns[2:])
    zeniths, notes = from_straight_up(zeniths, columns[4])
    _check_range(azimuths, columns[3], lines, -360, 360, "degrees")
    _check_range(zeniths, columns[4], lines, 0, 180, "degrees from straight up")
    counts = np.bincount(users, minlength=len(labels))
    option = request.spelling.carrier_hz
    if request.carrier_hz is None:
        notes += _check_phases(phases, rows, real, counts.max() > 1, request)
    else:
        phases = with_delay(phases, values[3], columns[5], request.carrier_hz, option)
    phases, azimuths, zeniths = np.radians([phases, azimuths, zeniths])

    check_size(len(labels), int(counts.max()), subcarriers=request.subcarriers)
    slots = np.empty_like(users)
    slots[np.argsort(users, kind="stable")] = np.concatenate([np.arange(n) for n in counts])
    gains = np.zeros((len(labels), counts.max()), dtype=complex)
    directions = np.zeros((*gains.shape, 2))
    gains[users, slots] = 10 ** (powers / 20) * np.exp(1j * phases)
    directions[users, slots] = np.column_stack(
        [np.sin(zeniths) * np.sin(azimuths), np.cos(zeniths)]
    )
    delays = None
    if turns_subcarriers:
        delays = np.zeros(gains.shape)
        delays[users, slots] = in_seconds(values[3], columns[5])
    return FileChannels(gains[None, None], directions, notes, delays=delays)


def _check_phases(
    phases: FloatArray,
    rows: PathRows,
    is_path: NDArray[np.bool_],
    paths_interfere: bool,
    request: Request,
) -> tuple[str, ...]:
    """Notes on phases that are used as given. Raises ValueError if they lack the listed delay."""
    option = request.spelling.carrier_hz
    delay = next((column for column in recognised(rows.header) if column.role == "delay"), None)
    doubt = "the phases keep to 0 and 180 degrees, as if they left out the carrier's delay"
    if delay is not None and lack_delay(phases[rows.values(delay.place)[is_path] != 0]):
        raise ValueError(
            f"{doubt}. Give the carrier frequency as {option}, such as 3.5e9, and {delay.title} is "
            "applied. If the phases are complete, remove that column"
        )
    if not paths_interfere:
        return ()
    if delay is not None:
        use = "only turns the subcarriers" if request.subcarriers > 1 else "is not used"
        return (
            f"the phases are taken to include the carrier's delay, so {delay.title} {use}; "
            f"if they leave it out, give {option}",
        )
    return (f"{doubt}; if they do, add a delay column and give {option}",) * lack_delay(phases)


def _check_powers(powers: FloatArray, column: Column, lines: FloatArray) -> None:
    if column.unit is None and powers.min() >= 0 and powers.any():
        raise ValueError(
            f"{column.title} is never negative, like a loss or a linear power. Give each path's "
            "gain in dB, such as -95, and name the column power_db"
        )
    if (above := powers > 0).any():
        first = above.argmax()
        raise ValueError(
            f"line {lines[first]:.0f}: {column.title} is {powers[first]:+g} dB, but a path cannot "
            "amplify. Is it a loss, or linear? Give each path's gain in dB, such as -95"
        )


def in_degrees(angles: FloatArray, column: Column) -> FloatArray:
    """The angles in degrees. Raises ValueError if their unit is in doubt."""
    if column.unit == "rad":
        return np.degrees(angles)
    if column.unit is None and 0 < np.abs(angles).max() < 6.3:
        raise ValueError(
            f"{column.title} never exceeds 2 pi, so it may be in radians. "
            f"Name the column {column.title}_rad or {column.title}_deg"
        )
    return angles


def from_straight_up(angles: FloatArray, column: Column) -> tuple[FloatArray, tuple[str, ...]]:
    """Zenith angles, and a note on how an elevation was read."""
    if column.name not in ELEVATIONS:
        return 90 - angles if column.name == ABOVE_HORIZON else angles, ()
    if angles.max() > 90.01:
        return angles, (f"{column.title} passes 90 degrees, so it counts from straight up",)
    if angles.min() < -0.01:
        return 90 - angles, (f"{column.title} goes below 0, so it counts from the horizon",)
    raise ValueError(
        f"{column.title} stays within 0 to 90 degrees, so it may count from the horizon or, as in "
        "DeepMIMO, from straight up. Name the column above_horizon or zenith"
    )


def _check_range(
    values: FloatArray, column: Column, lines: FloatArray, low: float, high: float, unit: str
) -> None:
    # The slack lets pi pass when it is rounded to two decimals or more.
    if (outside := (values < low - 0.2) | (values > high + 0.2)).any():
        first = outside.argmax()
        raise ValueError(
            f"line {lines[first]:.0f}: {column.title} comes to {values[first]:g} {unit}, "
            f"outside {low:g} to {high:g}"
        )
