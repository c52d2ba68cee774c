"""Complex arrays that a file stores in two halves, such as `H_real` and `H_imag`."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables, shape_in_words
from channel_sim.files.formats.variable import unusable

_SAVE_WHOLE = "Save the channel as one complex array"
# Regular expressions for the part of a name that marks the first half, and the second.
_WORDS = r"real([_ -]?part)?|re", r"imag(inary)?([_ -]?part)?|img?"
# A single letter counts only at one end of a word, as in Hr or r_H.
_R, _I, _Q = (f"{letter}(?![a-z])|(?<![a-z]){letter}" for letter in "riq")
_POLAR = r"abs|magnitude|mag|amplitude|amp", r"phase|angle|arg"
# These marks show a half even when its partner is missing. They must be in the last field.
_LONE_MARK = re.compile(
    r"((?i:real|imag(inary)?)|Re|Im|(?<![A-Za-z])(?i:re|im))(?i:[_ -]?part)?(?![a-z])(?!.*\.)"
)


def with_halves_joined(variables: Variables) -> Variables:
    """`variables`, with each pair of halves replaced by one complex array under their stem.

    Halves that cannot be joined become unusable, so that none passes for a real channel.
    """
    found = dict(variables)

    def put(stem: str, whole: Array) -> None:
        for name in whole.halves:
            del found[name]
        found[" + ".join(whole.halves) if stem in found else stem] = whole

    for marks in (_WORDS, (_R, _I), (_I, _Q), _POLAR):
        # Complex arrays named h_r and h_i are two links, such as reflected and incident.
        names = _names(found, "iufc" if marks is _WORDS else "iuf")
        seconds = dict(_stems(names, marks[1]))
        for stem, first in _stems(names, marks[0]):
            if first in found and (second := seconds.get(stem)) in found:
                put(stem, _joined({first: found[first], second: found[second]}, marks is _POLAR))
    for name in _names(found, "iuf"):
        if name in found and (mark := _LONE_MARK.search(name)):
            # A real H beside H_imag is most likely the other half.
            stem = _without(mark)
            is_partner = "im" in name.lower() and stem in found and found[stem].dtype.kind in "iuf"
            what = f"incomplete: {name} is named as one half of a complex array, and has no partner"
            fix = f"{_SAVE_WHOLE}, or both halves in one file, named like H_real and H_imag"
            put(stem, unusable(what, fix, (stem, name) if is_partner else (name,)))
    return found


def _names(variables: Variables, kinds: str) -> list[str]:
    return [
        name for name, held in variables.items() if held.dtype.kind in kinds and not held.halves
    ]


def _stems(names: list[str], mark: str) -> list[tuple[str, str]]:
    """Each name without the mark and with it, for each place where it has one."""
    return [(_without(at), name) for name in names for at in re.finditer(mark, name, re.IGNORECASE)]


def _without(mark: re.Match[str]) -> str:
    """The name without its mark: `H` for `H_re`, `site.H` for `site.re_H`, `complex` for `re`."""
    before, after = mark.string[: mark.start()], mark.string[mark.end() :]
    if before[-1:] in ("", ".") and re.match(r"[\w -]", after):
        return before + after.lstrip("_- ")
    return (before.rstrip("._- ") or "complex") + after


def _joined(halves: dict[str, Array], is_polar: bool) -> Array:
    real, imaginary = halves.values()
    shapes = " and ".join(shape_in_words(half.shape) for half in halves.values())
    faults = {
        # A magnitude and a phase may be in decibels and degrees.
        "whose units are unknown": is_polar,
        "which are not both real": "c" in (real.dtype.kind, imaginary.dtype.kind),
        f"whose shapes differ: {shapes}": real.shape != imaginary.shape,
    }
    if fault := next((words for words, applies in faults.items() if applies), None):
        return unusable(f"stored as {' and '.join(halves)}, {fault}", _SAVE_WHOLE, tuple(halves))

    def load() -> NDArray[Any]:
        values = real.load().astype(complex)
        values.imag = imaginary.load()
        return values

    return Array(real.shape, np.dtype(complex), load, tuple(halves))
