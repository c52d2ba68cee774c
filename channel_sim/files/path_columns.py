"""Recognises the columns of a path table, and their units, from its header."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# Some programs count an elevation from the horizon. Others, like DeepMIMO, from straight up.
ELEVATIONS = (
    *("elevation", "elevationangle", "elev", "el"),
    *("aoael", "aodel", "aoaelevation", "aodelevation"),
)
ABOVE_HORIZON = "abovehorizon"

# Header names, with case, spaces, punctuation and the unit taken out.
_NAMES = {
    "user": ("user", "userid", "userindex", "ue", "ueid"),
    "power": ("power", "pathpower", "gain", "pathgain"),
    "phase": ("phase",),
    "azimuth": (
        *("azimuth", "azimuthangle", "az", "phir", "phit"),
        *("aoaaz", "aodaz", "aoaazimuth", "aodazimuth"),
    ),
    "zenith": ("zenith", "zenithangle", "thetar", "thetat", ABOVE_HORIZON, *ELEVATIONS),
    "delay": ("delay", "delays", "pathdelay", "propagationdelay", "tau", "toa", "timeofarrival"),
}
# Beside another name for the same angle, these are only extra columns.
_SECOND_CHOICES = (
    *("elevationangle", "elev", "el", "aoaelevation", "aodelevation"),
    *("aoaazimuth", "aodazimuth"),
)
REQUIRED = ("user", "power", "phase", "azimuth", "zenith")
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
_UNITS = {
    r"(?P<name>.+?)(in)?(?P<unit>deg|rad)(s|rees?|ians?)?": ("phase", "azimuth", "zenith"),
    r"(?P<name>.+?)(in)?(?P<unit>db)w?": ("power",),
    r"(?P<name>.+?)(in)?(?P<unit>[mun]?s)(ec|econds?)?": ("delay",),
}
# Any other title names a delay by one of these words, unless it names a statistic of delays.
_DELAY = re.compile(
    r"delay|\b(taus?|toas?|tofs?)\b|time ?of ?(arrival|flight)|(arrival|flight|travel) ?time"
    r"|propagation ?(time|distance|length)|(path|ray) ?length"
)
_STATISTIC = re.compile(r"spread|profile|\b(rms|std|max|min|mean|avg|average|num|count)")
# The words of a title that say at which end of a path its angle is taken.
_ENDS = {"arrival": ("aoa", "phir", "thetar"), "departure": ("aod", "phit", "thetat")}
_SYMBOLS = str.maketrans({"\u00b0": "deg", "\u00b5": "u", "\u03bc": "u"})


class Column(NamedTuple):
    """A recognised column.

    `role` is the quantity that it gives, `title` its heading as written, `name` that heading
    without case, punctuation and unit, and `place` its index.
    """

    role: str
    name: str
    unit: str | None
    title: str
    place: int


def recognised(header: list[str]) -> Iterator[Column]:
    """The columns whose titles have a known meaning."""
    for place, title in enumerate(header):
        name, unit = re.sub(r"[^a-z0-9]", "", title.lower().translate(_SYMBOLS)), None
        # The s of "delays" is a plural, and not the unit of seconds.
        for pattern, roles in () if title.strip().lower() == "delays" else _UNITS.items():
            match = re.fullmatch(pattern, name)
            # The pattern takes the end of "gain" for the "in" of "power in dB", so put it back.
            for stem in (match["name"], match["name"] + "in") if match else ():
                if match and _ROLES.get(stem) in roles:
                    name, unit = stem, match["unit"]
        if name in _ROLES:
            yield Column(_ROLES[name], name, unit, title.strip(), place)
        elif column := delay_column(title, place):
            yield column


def name_words(title: str) -> list[str]:
    """The words of a title in lower case, such as path, delays and ns for `PathDelays_ns`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title.translate(_SYMBOLS))
    return re.findall(r"[a-z]+", spaced.lower())


def delay_column(title: str, place: int = 0) -> Column | None:
    """The column, if its title names delays in any usual way."""
    # A struct and its field are told apart, as in profile.delays.
    parts = [" ".join(name_words(part)) for part in title.split(".")]
    if not any(_DELAY.search(part) and not _STATISTIC.search(part) for part in parts):
        return None
    words = name_words(title)
    unit = next((word for word in words[1:] if word in ("s", "ms", "us", "ns")), None)
    return Column("delay", "".join(words), unit, title.strip(), place)


def column_for(role: str, header: list[str]) -> Column:
    """The column that gives `role`. Raises ValueError if there is none, or several."""
    found = [column for column in recognised(header) if column.role == role]
    ends = {_end_of(column) for column in found}
    if None in ends or len(ends) == 1:
        first = [each for each in found if each.name in _ROLES and each.name not in _SECOND_CHOICES]
        found = first or found
    if not found:
        hint = ". It is a gain in dB, not a power in dBm or watts" if role == "power" else ""
        titles = ", ".join(title.strip() for title in header)
        raise ValueError(f"no {role} column among {titles[:200]}{hint}")
    if len(found) > 1:
        raise ValueError(
            f"both {found[0].title!r} and {found[1].title!r} give the {role}. Keep one"
            + (": the angle at the server" if role in ("azimuth", "zenith") else "")
        )
    return found[0]


def check_one_end(azimuth: Column, zenith: Column) -> None:
    """Raise ValueError if one angle is that of a path's arrival, and the other of its departure."""
    if {_end_of(azimuth), _end_of(zenith)} == _ENDS.keys():
        raise ValueError(
            f"{azimuth.title} and {zenith.title} are taken at different ends of a path. Give both "
            "angles at the server"
        )


def _end_of(column: Column) -> str | None:
    return next((end for end, marks in _ENDS.items() if column.name.startswith(marks)), None)
