"""The other columns of a path table. Those that would change its channel are refused."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.files.path_columns import name_words, recognised
from channel_sim.files.path_rows import PathRows

_NUMBERED = r"( ?(id|idx|index|ind|no|nr|num|number|name))?"
_UNIT = r"( (in )?([mun]?s|sec|seconds|[kmg]?hz|dbi?|dbm))?"
# Each pattern matches the words of a whole title.
# These tell one channel of a user from another. A transmitter or a receiver may be the user itself.
_SETS = re.compile(
    r"(round|time|t|time ?(step|stamp|slot)|step|slot|frame|snapshot|sample|draw|seed|trial|run"
    r"|reali[sz]ation|drop|iteration|batch|episode|scene|scenario|tx|rx|transmitter|receiver"
    r"|((tx|rx|bs|ue) ?)?(ant|antenna|element|port)|pol|polari[sz]ation|subcarrier)"
    + _NUMBERED
    + _UNIT
)
# All users must agree in these.
_SHARED = re.compile(
    r"(bs|base ?station|ap|access ?point|gnb|cell|site|sector|server|band|fc|freq|frequency"
    r"|carrier( ?freq(uency)?)?)" + _NUMBERED + _UNIT
)
_FLAGS = re.compile(r"(is )?(valid|invalid|mask|masked|active|enabled|blocked)")
_LOSS = re.compile(r"(path ?loss|pl|loss|attenuation)" + _UNIT)
_TERMS = re.compile(
    r"(shadow(ing)?( ?(fading|loss))?|(tx|rx|bs|ue|ant|antenna|element)( ant(enna)?)? ?gain"
    r"|(penetration|blockage|extra|additional|cable) ?loss|tx ?power|transmit ?power)" + _UNIT
)
# A user's paths may cancel, but hardly so that its total lies this far below the strongest.
_CANCELLING_DB = 20


def check_other_columns(
    rows: PathRows, is_path: NDArray[np.bool_], users: IntArray, powers: FloatArray
) -> None:
    """Raise ValueError if a column that is not read says that the paths are not as they seem.

    `is_path` marks the rows that are no padding. `users` and `powers`, in dB, are those rows'.
    """
    for title, words, place in _others(rows.header):
        if any(kind.fullmatch(words) for kind in (_SETS, _SHARED, _FLAGS)):
            fault = _fault_of_labels(words, np.array(rows.cells(place))[is_path], users)
        elif _LOSS.fullmatch(words) or _TERMS.fullmatch(words):
            fault = _fault_of_levels(words, np.nan_to_num(rows.values(place)[is_path]), powers)
        else:
            continue
        if fault:
            raise ValueError(f"the column {title!r} {fault}")


def _others(header: list[str]) -> Iterator[tuple[str, str, int]]:
    known = {column.place for column in recognised(header)}
    for place, title in enumerate(header):
        if place not in known:
            yield title.strip(), " ".join(name_words(title)), place


def _fault_of_labels(words: str, cells: NDArray[np.str_], users: IntArray) -> str | None:
    given = cells != ""
    values = set(cells[given].tolist())
    pairs = set(zip(users[given].tolist(), cells[given].tolist(), strict=True))
    differs_within_a_user = len(pairs) > len(set(users[given].tolist()))
    if (_SETS.fullmatch(words) and differs_within_a_user) or (
        _SHARED.fullmatch(words) and len(values) > 1
    ):
        return (
            "has several values, but a table holds one channel, and all the paths of a user would "
            "be added up. Keep the rows of one value. If the paths do belong together, remove the "
            "column, or name it delay if it is that"
        )
    if _FLAGS.fullmatch(words) and len(values) > 1:
        return "sets some paths apart, but all would be used. Remove those rows, or the column"
    return None


def _fault_of_levels(words: str, levels: FloatArray, powers: FloatArray) -> str | None:
    is_left_out = _LOSS.fullmatch(words) and np.median(powers + np.abs(levels)) > _CANCELLING_DB
    if is_left_out or (_TERMS.fullmatch(words) and levels.any()):
        return (
            "would change the paths' gains, but only the power is read. Make that each path's "
            "whole gain in dB, from the user's transmitter to the server, and remove the column"
        )
    return None
