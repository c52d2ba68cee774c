"""The fields that problem files define: those of any problem, and those of each kind."""

from collections.abc import Collection, Iterable

from channel_sim.fields.array import Variables
from channel_sim.fields.values import whole_number
from channel_sim.hardware import all_kinds
from channel_sim.hardware.base import Kind

FORMAT_VERSION = 1
STACK_PREFIX = "subcarrier_"
# The gains of a fixed array, and those of movable antennas.
PLAIN_GAINS = ("channels", "path_gains")
# No other hardware is imported for a file that has only these fields.
_PLAIN = {
    *(*PLAIN_GAINS, "directions", "delays", "format_version", "samples", "class_shares"),
    *("noise_power", "max_power", "gain_error", "angle_error_deg", "angle_model", "distortion"),
    *("antennas", "region", "spacing", "spacing_rule", "anchor", "max_travel"),
}


def kinds_for(names: Iterable[str]) -> dict[str, Kind]:
    """The kinds of hardware that may define one of these variables."""
    is_plain = all(name.rpartition(".")[2].removeprefix(STACK_PREFIX) in _PLAIN for name in names)
    return {} if is_plain else all_kinds()


def amplitude_fields(names: Iterable[str]) -> list[str]:
    """The fields that are defined as amplitudes, as far as they may be among `names`."""
    forms = (form for kind in kinds_for(names).values() for form in kind.forms)
    of_kinds = (field for form in forms for field in form.amplitudes)
    return list(dict.fromkeys((*PLAIN_GAINS, *of_kinds)))


def role_fields() -> list[str]:
    """The fields that a user may name as ROLE=NAME."""
    own = (role for k in all_kinds().values() for role in (k.mark, *k.unnamed, *k.roles))
    return list(dict.fromkeys((*PLAIN_GAINS, "directions", "samples", *own)))


def varying_fields(fields: Collection[str]) -> dict[str, type]:
    """Those of the `fields` that may differ between subcarriers, and their kind of number."""
    real = ["directions", *(each for kind in kinds_for(fields).values() for each in kind.varying)]
    known = dict.fromkeys(amplitude_fields(fields), complex) | dict.fromkeys(real, float)
    return {name: number for name, number in known.items() if name in fields}


def check_version(fields: Variables) -> None:
    """Raise ValueError if the file states a format version that is too new."""
    version = whole_number(fields, "format_version") if "format_version" in fields else 1
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the file has format version {version}, but this fluidair reads up to "
            f"{FORMAT_VERSION}. Upgrade fluidair"
        )
