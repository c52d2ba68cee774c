"""The fields that problem files define: those of any problem, and those of each kind."""

from channel_sim.fields.array import Variables
from channel_sim.fields.values import whole_number
from channel_sim.hardware import all_kinds

FORMAT_VERSION = 1
# The gains of a fixed array, and those of movable antennas.
PLAIN_GAINS = ("channels", "path_gains")


def amplitude_fields() -> list[str]:
    """The fields that are defined as amplitudes."""
    of_kinds = (field for kind in all_kinds().values() for field in kind.amplitudes)
    return list(dict.fromkeys((*PLAIN_GAINS, *of_kinds)))


def role_fields() -> list[str]:
    """The fields that a user may name as ROLE=NAME."""
    own = (role for k in all_kinds().values() for role in (k.mark, *k.unnamed, *k.roles))
    return list(dict.fromkeys((*PLAIN_GAINS, "directions", "samples", *own)))


def varying_fields() -> dict[str, type]:
    """The fields that may differ between subcarriers, and their kind of number."""
    real = ["directions", *(each for kind in all_kinds().values() for each in kind.varying)]
    return dict.fromkeys(amplitude_fields(), complex) | dict.fromkeys(real, float)


def check_version(fields: Variables) -> None:
    """Raise ValueError if the file states a format version that is too new."""
    version = whole_number(fields, "format_version") if "format_version" in fields else 1
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the file has format version {version}, but this fluidair reads up to "
            f"{FORMAT_VERSION}. Upgrade fluidair"
        )
