"""Complex arrays that a file stores in two halves, such as `H_real` and `H_imag`."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_sim.fields.array import Array, Variables, shape_in_words
from channel_sim.files.formats.variable import unusable

_SAVE_WHOLE = "Save the channel as one complex array"


class _Naming(NamedTuple):
    """Regular expressions for the part of a name that marks the first half, and the second."""

    first: str
    second: str


_WORDS = _Naming(r"real([_ -]?part)?|re", r"imag(inary)?([_ -]?part)?|img?")
# A single letter counts only at one end of a word, as in Hr or r_H.
_LETTERS = _Naming(r"r(?![a-z])|(?<![a-z])r", r"i(?![a-z])|(?<![a-z])i")
_QUADRATURE = _Naming(_LETTERS.second, r"q(?![a-z])|(?<![a-z])q")
_POLAR = _Naming(r"abs|magnitude|mag|amplitude|amp", r"phase|angle|arg")
# These marks show a half even when its partner is missing. They must be in the last field.
_LONE_MARK = re.compile(
    r"((?i:real|imag(inary)?)|Re|Im|(?<![A-Za-z])(?i:re|im))(?i:[_ -]?part)?(?![a-z])(?!.*\.)"
)


def with_halves_joined(variables: Variables) -> Variables:
    """`variables`, with each pair of halves replaced by one complex array under their stem.

    Halves that cannot be joined become unusable, so that none passes for a real channel.
    """
    found = dict(variables)
    for naming in (_WORDS, _LETTERS, _QUADRATURE, _POLAR):
        arrays = _numeric_arrays(found)
        seconds = {stem: name for name in arrays for stem in _stems(name, naming.second)}
        for first in arrays:
            for stem in _stems(first, naming.first):
                second = seconds.get(stem)
                if first not in found or second not in found:
                    continue
                halves = {first: arrays[first], second: arrays[second]}
                # Complex arrays named h_r and h_i are two links, such as reflected and incident.
                if naming is _WORDS or all(half.dtype.kind != "c" for half in halves.values()):
                    _replace(found, stem, _polar(halves) if naming is _POLAR else _joined(halves))
    for name, array in _numeric_arrays(found).items():
        if array.dtype.kind != "c" and name in found and (mark := _LONE_MARK.search(name)):
            _refuse_lone_half(found, name, _without(mark))
    return found


def _numeric_arrays(variables: Variables) -> dict[str, Array]:
    return {
        name: held
        for name, held in variables.items()
        if held.dtype.kind in "iufc" and not held.halves
    }


def _stems(name: str, mark: str) -> Iterator[str]:
    """What is left of `name` without the mark, for each place where it has one."""
    return map(_without, re.finditer(mark, name, re.IGNORECASE))


def _without(mark: re.Match[str]) -> str:
    """The name without its mark: `H` for `H_re`, `site.H` for `site.re_H`, `complex` for `re`."""
    before, after = mark.string[: mark.start()], mark.string[mark.end() :]
    if before[-1:] in ("", ".") and re.match(r"[\w -]", after):
        return before + after.lstrip("_- ")
    return (before.rstrip("._- ") or "complex") + after


def _replace(variables: Variables, stem: str, whole: Array) -> None:
    for name in whole.halves:
        del variables[name]
    variables[" + ".join(whole.halves) if stem in variables else stem] = whole


def _joined(halves: dict[str, Array]) -> Array:
    (real_name, real), (imaginary_name, imaginary) = halves.items()
    stored = f"stored in the halves {real_name} and {imaginary_name}"
    if "c" in (real.dtype.kind, imaginary.dtype.kind):
        return unusable(f"{stored}, which are not both real", _SAVE_WHOLE, tuple(halves))
    if real.shape != imaginary.shape:
        shapes = " and ".join(shape_in_words(half.shape) for half in halves.values())
        return unusable(f"{stored}, whose shapes differ: {shapes}", _SAVE_WHOLE, tuple(halves))

    def load() -> NDArray[Any]:
        values = real.load().astype(complex)
        values.imag = imaginary.load()
        return values

    return Array(real.shape, np.dtype(complex), load, tuple(halves))


def _polar(halves: dict[str, Array]) -> Array:
    """A magnitude and a phase are not joined, since they may be in decibels and degrees."""
    what = f"stored as {' and '.join(halves)}, whose units are unknown"
    return unusable(what, _SAVE_WHOLE, tuple(halves))


def _refuse_lone_half(variables: Variables, name: str, stem: str) -> None:
    whole = variables.get(stem)
    # A real H beside H_imag is most likely the other half.
    is_partner = whole is not None and whole.dtype.kind in "iuf" and "im" in name.lower()
    what = f"incomplete: {name} is named as one half of a complex array, and has no partner"
    fix = f"{_SAVE_WHOLE}, or both halves in one file, named like H_real and H_imag"
    _replace(variables, stem, unusable(what, fix, (stem, name) if is_partner else (name,)))
