"""The kinds of adjustable antenna, each in a file of its own that is imported when it is used."""

import pkgutil

from channel_sim import limits
from channel_sim.hardware.base import Hardware, Kind, Movable, Scenario

BUILT_IN = {
    "movable": "channel_sim.hardware.base:Movable",
    "ports": "channel_sim.hardware.ports:Ports",
    "user_ports": "channel_sim.hardware.user_ports:UserPorts",
    "both_ends": "channel_sim.hardware.both_ends:BothEnds",
    "user_arrays": "channel_sim.hardware.user_arrays:UserArrays",
    "surface": "channel_sim.hardware.surface:Surface",
    "pinching": "channel_sim.hardware.pinching:Pinching",
}

__all__ = ["Hardware", "Movable", "Scenario"]


def kind_named(name: str | None) -> Kind | None:
    """The `KIND` in the file of this built-in hardware; None for `movable` and any other name."""
    if name == "movable" or name not in BUILT_IN:
        return None
    kind: Kind = pkgutil.resolve_name(BUILT_IN[name].partition(":")[0] + ":KIND")
    return kind


def all_kinds() -> dict[str, Kind]:
    """Every kind but `movable`, by name. This imports them all."""
    return {name: kind for name in BUILT_IN if (kind := kind_named(name))}


def kind_of(channel: object) -> Kind | None:
    """The kind whose channels are of exactly this class, if any."""
    forms = (form for kind in all_kinds().values() for form in kind.forms)
    return next((form for form in forms if type(channel) is form.channel), None)


def check_drawn_size(
    users: int, antennas: int, subcarriers: int, paths: int = 1, **counts: int
) -> None:
    """Raise ValueError if a channel with the `counts` of `Hardware.drawn_sizes` is past a limit."""
    size = limits.check_size(users, paths, antennas, subcarriers=subcarriers)
    for name, count in counts.items():
        kinds = filter(None, map(kind_named, BUILT_IN))
        if (kind := next((each for each in kinds if name in each.limits), None)) is None:
            raise ValueError(f"drawn_sizes gives {name}, which no built-in hardware counts")
        kind.limits[name](size, count)
