"""Finds the replies whose arrays cannot be added to the others'."""

import cmath
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ota_strategy.aggregation.records import Arrays


def unusable_arrays(
    model: Arrays, replies: Mapping[int, Arrays], are_weights: bool
) -> dict[int, str]:
    """The reason for dropping each reply that cannot be used, by its key in `replies`.

    Replies can be added if they agree in names, shapes and infinite entries. Where they differ,
    those like the model are kept, or else the most numerous kind.
    """
    reasons: dict[int, str] = {}
    kinds: dict[Hashable, list[int]] = {}
    for key, arrays in replies.items():
        if not (are_weights or arrays.keys() <= model.keys()):
            arrays = {name: array for name, array in arrays.items() if name in model}
        if reason := _fault(arrays, model, are_weights):
            reasons[key] = reason
        else:
            kinds.setdefault(_kind(arrays, are_weights), []).append(key)
    # An infinity that the model lacks is an overflow, unless all replies have it: then it
    # is a mask. In a lone reply, only minus infinity counts as a mask.
    alone = len(replies) - len(reasons) == 1
    if are_weights and (len(kinds) > 1 or alone):
        for kind, keys in list(kinds.items()):
            test = np.isposinf if alone else np.isinf
            if (name := _new_infinity(replies[keys[0]], model, test)) is not None:
                reasons |= dict.fromkeys(kinds.pop(kind), _non_numbers(name))
    if len(kinds) > 1:
        kept = max(kinds.values(), key=lambda keys: _preference(replies[keys[0]], model, len(keys)))
        usual = replies[kept[0]]
        for key in (key for keys in kinds.values() if keys is not kept for key in keys):
            reasons[key] = _mismatch(replies[key], usual) or "its arrays are unlike the others'"
    return reasons


def _mismatch(arrays: Arrays, expected: Arrays) -> str | None:
    """How `arrays` differ from `expected` in names, shapes or finite entries; None if not."""
    for name, other in expected.items():
        if name not in arrays:
            return f"its arrays lack {name!r}"
        if arrays[name].shape != other.shape:
            return f"its array {name!r} has shape {arrays[name].shape}, not {other.shape}"
        if not _is_numeric(arrays[name]) or (np.isfinite(other) > np.isfinite(arrays[name])).any():
            return _non_numbers(name)
    return None


def _fault(arrays: Arrays, model: Arrays, are_weights: bool) -> str | None:
    if model and not arrays:
        return f"its arrays lack {next(iter(model))!r}"
    for name, array in arrays.items():
        if not are_weights and array.shape != model[name].shape:
            return _mismatch(arrays, {name: model[name]})
        if not _is_numeric(array):
            return _non_numbers(name)
        if not is_finite(array):
            known = _counterpart(model, name, array)
            allowed = False if known is None else np.isnan(known)
            if not are_weights or (np.isnan(array) > allowed).any():
                return _non_numbers(name)
    return None


def _kind(arrays: Arrays, are_weights: bool) -> Hashable:
    """A key that is equal for replies that can be added to each other."""
    if not are_weights:
        # `_fault` has dropped gradients that have the wrong shape or are not finite.
        return frozenset(arrays)
    return frozenset((name, array.shape, _fixed_entries(array)) for name, array in arrays.items())


def _fixed_entries(array: NDArray[Any]) -> bytes:
    """The places and values of the entries that are not finite."""
    if is_finite(array):
        return b""
    places = np.flatnonzero(~np.isfinite(array))
    return places.tobytes() + bytes(np.nan_to_num(array.flat[places].astype(complex)).tobytes())


def _new_infinity(arrays: Arrays, model: Arrays, test: Callable[[Any], Any]) -> str | None:
    for name, array in arrays.items():
        known = _counterpart(model, name, array)
        if known is not None and (test(array.real) & (array != known)).any():
            return name
    return None


def _preference(arrays: Arrays, model: Arrays, count: int) -> tuple[bool, int, int]:
    """Ranks a kind of reply: whether it is like the model, then its `count`, then how alike."""
    shared = sum(_counterpart(model, name, array) is not None for name, array in arrays.items())
    return shared == len(arrays) == len(model), count, shared


def _counterpart(model: Arrays, name: str, array: NDArray[Any]) -> NDArray[Any] | None:
    known = model.get(name)
    fits = known is not None and known.shape == array.shape and _is_numeric(known)
    return known if fits else None


def is_finite(array: NDArray[Any]) -> bool:
    """Whether every entry is."""
    # The sum of squares is the quicker test, but may overflow.
    return cmath.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())


def _is_numeric(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "fciub"


def _non_numbers(name: str) -> str:
    return f"its array {name!r} holds NaN or other non-numbers"
