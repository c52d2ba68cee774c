"""The fields that problem files define: those of any problem, and those of each kind."""

from collections.abc import Collection

from channel_sim.hardware import all_kinds
from channel_sim.hardware.base import Kind

STACK_PREFIX = "subcarrier_"
_AMPLITUDES = ("channels", "path_gains")
# The fields of a fixed array and of movable antennas. No other hardware is imported for these.
_PLAIN = {
    *(*_AMPLITUDES, "directions", "delays", "format_version"),
    *("samples", "class_shares", "noise_power", "max_power"),
    *("gain_error", "angle_error_deg", "angle_model", "distortion"),
    *("antennas", "region", "spacing", "spacing_rule", "anchor", "max_travel"),
}


def kinds_for(names: Collection[str]) -> dict[str, Kind]:
    """The kinds of hardware that may define one of these variables."""
    is_plain = all(name.rpartition(".")[2].removeprefix(STACK_PREFIX) in _PLAIN for name in names)
    return {} if is_plain else all_kinds()


def amplitude_fields(names: Collection[str]) -> list[str]:
    """The fields that are defined as amplitudes, at least as far as they are among `names`."""
    of_kinds = (field for kind in kinds_for(names).values() for field in kind.amplitudes)
    return list(dict.fromkeys((*_AMPLITUDES, *of_kinds)))


def varying_fields(fields: Collection[str]) -> dict[str, type]:
    """Those of the `fields` that may differ between subcarriers, and their kind of number."""
    real = ["directions", *(each for kind in kinds_for(fields).values() for each in kind.varying)]
    known = dict.fromkeys(amplitude_fields(fields), complex) | dict.fromkeys(real, float)
    return {name: number for name, number in known.items() if name in fields}
