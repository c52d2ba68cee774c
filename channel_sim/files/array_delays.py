"""The delays that a file holds beside its arrays of gains. They are used, or it is refused."""

import re
from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.fields.array import Variables, listing, wholes
from channel_sim.fields.request import FileChannels, Request
from channel_sim.fields.values import numbers
from channel_sim.files.carrier_delay import in_seconds, lack_delay
from channel_sim.files.path_columns import Column, column_for, delay_column

# Phases that are closer than this to a real number's, as the sine of their angle, are the same.
_SAME_PHASE = 0.01


def delay_names(variables: Variables) -> list[str]:
    """The names of the arrays of delays, wherever they lie in the file. One number is no array."""
    found: dict[int, str] = {}
    for name, held in wholes(variables).items():
        is_array = held.dtype.kind in "iuf" and (held.size > 1 or re.search(r"[{(]\d", name))
        if (is_array or held.fault) and delay_column(name):
            # A struct's field may be listed under its own name too.
            found[id(held)] = name
    return list(found.values())


def path_delays(variables: Variables) -> Column | None:
    """The one array of delays, if the file has any. Raises ValueError if it has several."""
    names = delay_names(variables)
    return column_for("delay", names) if names else None


def with_delays(
    found: FileChannels, variables: Variables, name: str, request: Request
) -> FileChannels:
    """`found`, with its paths' delays if a wide band needs them.

    Raises ValueError if the file has delays that would change the channel, but cannot be used.
    """
    if not (names := delay_names(variables)):
        return found
    users, width = found.gains.shape[2:4]
    has_paths = width > 1 if found.directions is not None else "path" in str(request.axes).lower()
    if not has_paths and sum(variables[each].size for each in names) == users:
        # One delay for each user turns all its gains alike, which its transmitter undoes.
        return found
    if found.directions is None:
        is_lacking = _have_one_phase(found.gains.reshape(-1, found.gains[0, 0, 0].size))
    else:
        is_lacking = _are_nearly_real(found.gains, variables)
    if is_lacking:
        raise ValueError(_lack_of_delay(variables, name))
    if request.subcarriers == 1 or found.subcarriers or found.delays is not None:
        return found
    if found.directions is not None:
        column = column_for("delay", names)
        delays = numbers(variables, column.title, users=users, paths=width)
        return replace(found, delays=in_seconds(delays, column))
    raise ValueError(
        f"the delays in {names[0]} would shape a wide band, but only the delays of paths with "
        f"angles can be used. Save the channel on each subcarrier, the sum over the paths of "
        f"{name} exp(-2j pi f {names[0]}) at its distance f from the carrier, and name the axis "
        f"subcarriers in {request.spelling.axes}. Or use one subcarrier. "
        f"The file holds {listing(variables)}"
    )


def check_summed_paths(gains: ComplexArray, variables: Variables, name: str) -> None:
    """Raise ValueError if the file has delays, and `gains` (..., antennas, paths) lack their phase.

    An array's response is 1 at its origin, which is its first antenna or else its centre.
    """
    if gains.shape[-1] == 1 or not delay_names(variables):
        return
    first, last = gains[..., 0, :], gains[..., -1, :]
    if any(_are_nearly_real(each, variables) for each in (first, np.sqrt(first * last))):
        raise ValueError(_lack_of_delay(variables, name))


def _are_nearly_real(gains: ComplexArray, variables: Variables) -> bool:
    """Whether the phases of paths, on the last axis of `gains`, cluster at 0 and 180 degrees."""
    phases = np.where(gains == 0, np.nan, np.angle(gains, deg=True))
    delays = (variables[name] for name in delay_names(variables))
    if any((each.read() == 0).any() for each in delays if not each.fault):
        # The delays count from each user's first path, which may then be real.
        order = np.argsort(np.abs(np.sin(np.radians(phases))), axis=-1)
        phases = np.take_along_axis(phases, order[..., 1:], axis=-1)
    return lack_delay(phases[~np.isnan(phases)])


def _have_one_phase(gains: ComplexArray) -> bool:
    """Whether each row of `gains` has several entries, all of one phase or its opposite."""
    strongest = np.take_along_axis(gains, np.abs(gains).argmax(axis=1)[:, None], axis=1)
    turned = gains * strongest.conj()
    return gains.shape[1] > 1 and bool((np.abs(turned.imag) <= _SAME_PHASE * np.abs(turned)).all())


def _lack_of_delay(variables: Variables, name: str) -> str:
    delays = delay_names(variables)[0]
    return (
        f"the phases of {name} keep to two opposite values, as if they left out the carrier's "
        f"delay. Multiply it by exp(-2j pi f {delays}), for the carrier frequency f, before you "
        f"save it. If the phases are complete, save it without {delays}"
    )
