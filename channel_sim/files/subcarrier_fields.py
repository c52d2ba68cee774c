"""The fields of a wideband problem: `subcarrier_NAME` holds the field NAME on each subcarrier."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from channel_sim.fields.array import Array, Variables, array_named
from channel_sim.fields.values import finite
from channel_sim.files.known_fields import STACK_PREFIX, varying_fields
from channel_sim.limits import check_band
from channel_sim.propagation.wideband import carrier_index


def stacked_fields(subcarriers: list[dict[str, Any]]) -> dict[str, Any]:
    """The carrier's fields, and a stack of each field that differs between the subcarriers."""
    carrier = subcarriers[carrier_index(len(subcarriers))]
    if len(subcarriers) == 1:
        return carrier
    names = list(varying_fields(carrier))
    differing = [
        name
        for name in names
        if any(not np.array_equal(carrier[name], s[name]) for s in subcarriers)
    ]
    # A flat band gets one stack too, which says how many subcarriers there are.
    stacks = {
        name: np.array([each[name] for each in subcarriers]) for name in differing or names[:1]
    }
    return carrier | {STACK_PREFIX + name: stack for name, stack in stacks.items()}


def unstacked_fields(fields: Variables) -> Iterator[Variables]:
    """For each subcarrier, the fields that take the carrier's place; none for a narrowband file."""
    stacks = {}
    for name, kind in varying_fields(fields).items():
        if STACK_PREFIX + name in fields:
            one, stack = array_named(fields, name), array_named(fields, STACK_PREFIX + name)
            # MATLAB adds and drops axes of length one.
            if stack.long_axes[1:] != one.long_axes or not stack.size:
                raise ValueError(
                    f"{STACK_PREFIX}{name} has shape {stack.shape}, not that of {name}, "
                    f"{one.shape}, after a first axis of subcarriers"
                )
            check_band(stack.size // one.size, one.size if kind is complex else 1, name)
            stacks[name] = finite(fields, STACK_PREFIX + name, kind).reshape(-1, *one.shape)
    if len({len(stack) for stack in stacks.values()}) > 1:
        raise ValueError(f"the fields {STACK_PREFIX}* differ in their numbers of subcarriers")
    for arrays in zip(*stacks.values(), strict=True):
        yield {name: Array.of(np.asarray(one)) for name, one in zip(stacks, arrays, strict=True)}
