"""Recognises what a column or an array says about paths, and its unit, from its name."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# Some programs count an elevation from the horizon. Others, like DeepMIMO, from straight up.
ELEVATIONS = "elevation|elevationangle|elev|el|ao[ad]el|ao[ad]elevation"
_ANGLE_UNIT = "(deg|rad)(?:s|rees?|ians?)?"
# Each role's names and units, with case, spaces and punctuation taken out.
_SPELLINGS = {
    "user": ("user|userid|userindex|ue|ueid", "(?!)()"),
    "power": ("(?:path)?(?:power|gain)", "(db)w?"),
    "phase": ("phase", _ANGLE_UNIT),
    "azimuth": ("azimuth|azimuthangle|az|phi[rt]|ao[ad]az|ao[ad]azimuth", _ANGLE_UNIT),
    "zenith": (f"zenith|zenithangle|theta[rt]|abovehorizon|{ELEVATIONS}", _ANGLE_UNIT),
    "delay": (
        "(?:path|propagation)?delay|delays|tau|toa|timeofarrival",
        "([mun]?s)(?:ec|econds?)?",
    ),
}
# Beside another name for the same role, these are passed over.
_SECOND_CHOICES = "|elevationangle|elev|el|ao[ad]elevation|ao[ad]azimuth"
# Any other title names a delay by one of these words, unless it names a statistic of delays.
_DELAY = re.compile(
    r"delay|\b(taus?|toas?|tofs?)\b|time ?of ?(arrival|flight)|(arrival|flight|travel) ?time"
    r"|propagation ?(time|distance|length)|(path|ray) ?length"
)
_STATISTIC = re.compile(r"spread|profile|\b(rms|std|max|min|mean|avg|average|num|count)")
_SYMBOLS = str.maketrans({"\u00b0": "deg", "\u00b5": "u", "\u03bc": "u"})


class Quantity(NamedTuple):
    """A column or an array that has a known meaning.

    `role` is that meaning, `title` its name in the file, and `name` the spelling of the role that
    it was recognised by, or nothing for an unusual name of a delay.
    """

    role: str
    name: str
    unit: str | None
    title: str

    @property
    def label(self) -> str:
        """A role for `channel.variable`, or a title, that says all this of any array."""
        stem = "above_horizon" if self.name == "abovehorizon" else self.role
        stem = "elevation" if re.fullmatch(ELEVATIONS, self.name) else stem
        return f"{stem}_{self.unit}" if self.unit else stem

    @property
    def end(self) -> str | None:
        """The end of the path at which an angle is taken, if its name tells."""
        ends = {"arrival": ("aoa", "phir", "thetar"), "departure": ("aod", "phit", "thetat")}
        return next((end for end, marks in ends.items() if self.name.startswith(marks)), None)


def quantity(title: str) -> Quantity | None:
    """What a title such as `Zenith (rad)` or `PathDelays_ns` means, if anything."""
    bare = re.sub(r"[^a-z0-9]", "", title.lower().translate(_SYMBOLS))
    for role, (names, unit) in _SPELLINGS.items():
        if match := re.fullmatch(f"({names})(?:(?:in)?{unit})?", bare):
            # The s of "delays" is a plural, and not the unit of seconds.
            return Quantity(
                role, match[1], None if title.lower() == bare == "delays" else match[2], title
            )
    # A struct and its field are told apart, as in profile.delays.
    parts = map(words_of, title.split("."))
    if not any(_DELAY.search(part) and not _STATISTIC.search(part) for part in parts):
        return None
    units = (word for word in words_of(title).split()[1:] if word in ("s", "ms", "us", "ns"))
    return Quantity("delay", "", next(units, None), title)


def words_of(title: str) -> str:
    """The words of a title in lower case, such as "path delays ns" for `PathDelays_ns`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title.translate(_SYMBOLS))
    return " ".join(re.findall(r"[a-z]+", spaced.lower()))


def candidates(role: str, quantities: Iterable[Quantity | None]) -> list[Quantity]:
    """Those of the `quantities` that have the best claim to `role`."""
    found = [each for each in quantities if each and each.role == role]
    if {each.end for each in found} == {"arrival", "departure"}:
        return found
    return [each for each in found if not re.fullmatch(_SECOND_CHOICES, each.name)] or found
