"""A table of propagation paths, as ray tracers export them: one row per path."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from channel_sim.arrays import FloatArray, IntArray, Mask
from channel_sim.fields.array import Array
from channel_sim.fields.request import FileChannels, Request
from channel_sim.files.delays import lack_delay, with_delays
from channel_sim.files.formats.table import NO_VALUE, REQUIRED, Table, read_table
from channel_sim.files.paths import join_power_and_phase, read_rays
from channel_sim.files.quantities import Quantity, candidates, quantity, words_of
from channel_sim.files.roles import NamedArrays
from channel_sim.limits import MAX_CHANNEL_FILE_BYTES, check_size
from channel_sim.text import plain_number_text, read_text

_END = (
    r"( ?(id|idx|index|ind|no|nr|num|number|name))?( (in )?([mun]?s|sec|seconds|[kmg]?hz|db[im]?))?"
)
# Each pattern matches the words of a whole title, for a column that would change the channel.
# These tell one channel of a user from another. A transmitter or a receiver may be the user itself.
_SETS = (
    r"(round|time|t|time ?(step|stamp|slot)|step|slot|frame|snapshot|sample|draw|seed|trial|run"
    r"|reali[sz]ation|drop|iteration|batch|episode|scene|scenario|tx|rx|transmitter|receiver"
    r"|((tx|rx|bs|ue) ?)?(ant|antenna|element|port)|pol|polari[sz]ation|subcarrier)" + _END
)
# All paths must agree in these.
_SHARED = (
    r"(bs|base ?station|ap|access ?point|gnb|cell|site|sector|server|band|fc|freq|frequency"
    r"|carrier( ?freq(uency)?)?|(is )?(valid|invalid|mask|masked|active|enabled|blocked))" + _END
)
_LOSS = r"(path ?loss|pl|loss|attenuation)" + _END
_TERMS = (
    r"(shadow(ing)?( ?(fading|loss))?|(tx|rx|bs|ue|ant|antenna|element)( ant(enna)?)? ?gain"
    r"|(penetration|blockage|extra|additional|cable) ?loss|tx ?power|transmit ?power)" + _END
)
# A user's paths may cancel, but hardly so that its total lies this far below the strongest.
_CANCELLING_DB = 20


def path_table_channels(path: Path, request: Request) -> FileChannels:
    """The channel in a table of paths. Raises ValueError naming the file, the line and the fix.

    Users take the order of their numbers, whatever the first one is.
    """
    # Any byte may stand in a title or an unused column; in a number it is refused.
    text, listing = plain_number_text(read_text(path, MAX_CHANNEL_FILE_BYTES)), ""
    try:
        table = read_table(text)
        listing = f". The file holds the columns {', '.join(table.titles)[:400]}"
        return replace(_channels(table, request), listing=listing)
    except ValueError as error:
        raise ValueError(f"{path}: {error}{listing}") from error


def _channels(table: Table, request: Request) -> FileChannels:
    """Each column becomes an array of users x paths, which is then read as in any other file."""
    spelling = request.spelling
    for option, value in {spelling.variable: request.variable, spelling.axes: request.axes}.items():
        if value is not None:
            raise ValueError(f"{option} has no meaning for a table of paths: leave it out")
    delays = candidates("delay", map(quantity, table.titles))[:1]
    is_timed = request.carrier_hz or (delays and request.subcarriers > 1)
    columns = [_column(role, table) for role in (*REQUIRED, *["delay"] * bool(is_timed))]
    numbers, is_path = _numbers(table, columns)
    labels, users = np.unique(numbers[0], return_inverse=True)
    _check_other_columns(table, is_path, users[is_path], numbers[1, is_path])
    counts = np.bincount(users[is_path], minlength=len(labels))
    check_size(len(labels), int(counts.max()), subcarriers=request.subcarriers)
    rows = np.flatnonzero(is_path)[np.argsort(users[is_path], kind="stable")]
    request = replace(request, axes="users,paths", users=None)
    arrays = NamedArrays({}, request, lines=np.array(table.lines)[rows])
    unread = [] if is_timed else [(each, table.numbers(each.title)) for each in delays]
    for column, values in [*zip(columns, numbers, strict=True), *unread]:
        padded = np.full((len(labels), counts.max()), np.nan)
        padded[np.arange(counts.max()) < counts[:, None]] = values[rows]
        arrays.variables[column.title], arrays.roles[column.role] = Array.of(padded), column
    join_power_and_phase(arrays)
    found, reading = read_rays(arrays)
    phases = np.angle(found.gains[found.gains != 0], deg=True)
    if not delays and counts.max() > 1 and request.carrier_hz is None and lack_delay(phases):
        doubt = "the phases keep to 0 and 180 degrees, as if they left out the carrier's delay"
        note = f"{doubt}; if they do, add a delay column and give {spelling.carrier_hz}"
        return replace(found, notes=(*found.notes, note))
    return with_delays(found, arrays, reading, ("users",))


def _column(role: str, table: Table) -> Quantity:
    found = candidates(role, map(quantity, table.titles))
    if not found:
        hint = ". It is a gain in dB, not a power in dBm or watts" if role == "power" else ""
        raise ValueError(f"no {role} column{hint}")
    if len(found) > 1:
        raise ValueError(
            f"both {found[0].title!r} and {found[1].title!r} give the {role}. Keep one"
            + (": the angle at the server" if role in ("azimuth", "zenith") else "")
        )
    return found[0]


def _numbers(table: Table, columns: list[Quantity]) -> tuple[FloatArray, Mask]:
    """The values (columns, rows), which begin with user and power; and the rows that are paths."""
    numbers = np.array([table.numbers(column.title) for column in columns])
    cells, (users, powers) = [table.column(column.title) for column in columns], numbers[:2]
    is_path = (powers > -np.inf) | (np.isnan(powers) & (np.abs(numbers[2:5]) > 0).any(axis=0))
    is_wrong = ~np.isfinite(numbers) & is_path
    is_wrong[0] = ~np.isfinite(users) | (users < 0) | (users != np.floor(users))
    for row, place in np.argwhere((is_wrong | np.isnan(numbers)).T):
        role, _, _, title = columns[place]
        cell = cells[place][row]
        if cell is None:
            fault = f"the row ends before its {role}. Is the file cut off?"
        elif np.isnan(numbers[place, row]) and cell.lower() not in NO_VALUE:
            fault = f"{title} is {cell[:40]!r}, which is not a number"
            fault += ". The file is in a legacy code page: save it as UTF-8" * ("\ufffd" in cell)
        elif is_wrong[place, row]:
            fault = f"this path has no {role}" if place else "the user must be a whole number"
            fault += f": {cell!r}"
        else:
            continue
        raise ValueError(f"line {table.lines[row]}: {fault}")
    if not is_path.any():
        raise ValueError("there are no paths below the header")
    text = " ".join(filter(None, itertools.chain(*cells)))
    if "." in text and "," in text:
        point, comma = (next(word for word in text.split() if mark in word) for mark in ".,")
        raise ValueError(
            f"{point} has a point and {comma} a comma, so one may group thousands. "
            "Use one decimal mark, and no grouping"
        )
    return numbers, is_path


def _check_other_columns(table: Table, is_path: Mask, users: IntArray, powers: FloatArray) -> None:
    """Raise ValueError if a column that is not read says that the paths are not as they seem."""
    for title in (title for title in table.titles if not quantity(title)):
        if re.fullmatch(f"{_SETS}|{_SHARED}", words := words_of(title)):
            owners = users if re.fullmatch(_SETS, words) else 0 * users
            cells = np.array(table.column(title), object)[is_path]
            pairs = {(owner, cell) for owner, cell in zip(owners, cells, strict=True) if cell}
            if len(pairs) > len(dict(pairs)):
                raise ValueError(
                    f"the column {title!r} has several values, but a table holds one channel, and "
                    "all the paths of a user would be added up. Keep the rows of one value. If the "
                    "paths do belong together, remove the column, or name it delay if it is that"
                )
        elif re.fullmatch(f"{_LOSS}|{_TERMS}", words):
            levels = np.abs(np.nan_to_num(table.numbers(title)[is_path]))
            is_left_out = np.median(powers + levels) > _CANCELLING_DB
            if is_left_out if re.fullmatch(_LOSS, words) else levels.any():
                raise ValueError(
                    f"the column {title!r} would change the paths' gains, but only the power is "
                    "read. Make that each path's whole gain in dB, from the user's transmitter to "
                    "the server, and remove the column"
                )
