"""Which of a model's arrays are buffers, which stay off the air and are averaged exactly."""

import re
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

# What Torch and Keras call the statistics of batch norm.
VARIANCE_WORDS = ("running_var", "moving_variance")
_NORM_STATISTICS = (*VARIANCE_WORDS, "running_mean", "moving_mean", "num_batches_tracked")
_NAMES_SHOWN = 12


def as_patterns(exact_arrays: str | int | Iterable[str | int]) -> tuple[str, ...]:
    """The option `exact_arrays` as strings. Flower names the arrays of a list "0", "1", ..."""
    if isinstance(exact_arrays, str) or not isinstance(exact_arrays, Iterable):
        return (str(exact_arrays),)
    return tuple(map(str, exact_arrays))


def buffer_names(
    names: Collection[str], patterns: Iterable[str], must_match: bool = True
) -> set[str]:
    """The `names` of Torch's and Keras's buffers, and those that match a name or shell pattern.

    Raises ValueError if one of the `patterns` matches nothing, and they `must_match`.
    """
    buffers = {name for name in names if _is_known_buffer(name, names)}
    for pattern in patterns:
        matches = {name for name in names if name == pattern or fnmatchcase(name, pattern)}
        if must_match and not matches:
            shown = ", ".join(map(repr, list(names)[:_NAMES_SHOWN]))
            raise ValueError(
                f"exact_arrays has {pattern!r}, which matches none of the model's {len(names)} "
                f"arrays: {shown}{', ...' if len(names) > _NAMES_SHOWN else ''}"
            )
        buffers |= matches
    return buffers


def last_word(name: str) -> str:
    """An array's name within its layer: `bias` for `dense.bias` and for `dense/bias:0`."""
    return re.split("[./]", name)[-1].partition(":")[0]


def _is_known_buffer(name: str, names: Collection[str]) -> bool:
    *modules, last = name.split(".")
    if last in ("_u", "_v"):
        return "parametrizations" in modules
    if last.endswith(("_u", "_v")):
        # The older spectral norm keeps weight_u and weight_v beside weight_orig. Without that,
        # weight_v is a trained parameter, as under weight norm.
        return f"{name[:-2]}_orig" in names
    return last_word(name) in _NORM_STATISTICS
