"""Real arrays in a channel's place, which may hold decibels, powers or magnitudes."""

import re
from dataclasses import replace

import numpy as np

from channel_sim.fields.array import Array, Variables, array_named, listing
from channel_sim.fields.request import Request
from channel_sim.files.known_fields import amplitude_fields

_DECLARED = re.compile(r"\bcomplex\(([^,=]+)\)")
# As an amplitude, this is a gain of 20 dB. As a level in dB, it is a small one.
_LARGEST_AMPLITUDE = 10


def with_declared_amplitudes(variables: Variables, request: Request) -> tuple[Variables, Request]:
    """Both, with each array that `request.variable` names as `complex(NAME)` made complex."""
    if request.variable is None:
        return variables, request
    names = [name.strip() for name in _DECLARED.findall(request.variable)]
    declared = {name: _as_complex(array_named(variables, name)) for name in names}
    plain = _DECLARED.sub(lambda match: match[1].strip(), request.variable)
    return variables | declared, replace(request, variable=plain)


def _as_complex(array: Array) -> Array:
    if array.dtype.kind not in "iuf":
        return array
    return replace(array, dtype=np.dtype(complex), load=lambda: array.load().astype(complex))


def doubt_about_unit(variables: Variables, name: str) -> str | None:
    """What else the array `name` may hold, if it is real and not plainly one of amplitudes."""
    array = array_named(variables, name)
    if array.dtype.kind not in "iuf":
        return None
    values = array.read()
    # NaN pads a user with fewer paths, and -inf is a level in dB.
    values = values[np.isfinite(values)]
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    is_defined = name.rpartition(".")[2] in amplitude_fields([name])
    if max(-low, high) > (_LARGEST_AMPLITUDE if is_defined else 1):
        return f"reaches {max(low, high, key=abs):.3g}, so it may hold decibels (dB) or powers"
    if low == 0 < high and not is_defined:
        return "is never negative, so it may hold powers, or magnitudes that lack their phases"
    return None


def check_amplitudes(variables: Variables, name: str, role: str | None, request: Request) -> None:
    """Raise ValueError if the array `name`, which has this `role`, may not hold amplitudes."""
    if doubt := doubt_about_unit(variables, name):
        declared = f"{role}=complex({name})" if role else f"complex({name})"
        raise ValueError(
            f"{name} is real and {doubt}. Save complex amplitudes: 10^(dB / 20), or the square "
            "root of a power, times exp(j phase). Only if it holds amplitudes as it is, write "
            f"'{declared}' in {request.spelling.variable}. The file holds {listing(variables)}"
        )
