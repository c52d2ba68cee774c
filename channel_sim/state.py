"""What a planner or a scheme remembers from round to round, in a form that a checkpoint holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_sim.arrays import IntArray

# Its keys are text or whole numbers. Its values are numbers, arrays of numbers, or such dicts.
State = dict[Any, Any]


def copied(state: Mapping[Any, Any]) -> State:
    """A copy that shares no array with the state, and so can be changed in place."""
    return {
        key: copied(value) if isinstance(value, Mapping) else _own(value)
        for key, value in state.items()
    }


def storable(state: Mapping[Any, Any], owner: str) -> State:
    """The state as a checkpoint gives it back. Raises ValueError for what it cannot hold."""
    kept: State = {}
    for key, value in state.items():
        if not isinstance(key, str | int | np.integer):
            raise ValueError(f"{owner} has the key {key!r} in its state: use text or whole numbers")
        name = str(key) if isinstance(key, str) else int(key)
        is_dict = isinstance(value, Mapping)
        kept[name] = (
            storable(value, owner) if is_dict else _numbers(value, f"{owner} keeps {key!r}")
        )
    return kept


def rows_for(
    state: State, key: str, user_ids: IntArray, shape: tuple[int, ...] = ()
) -> NDArray[np.float64]:
    """The array `state[key]`, with a row of this `shape` for every user up to the highest id.

    The rows of new users are zero. Index it by `user_ids`, and change it in place.
    """
    rows: NDArray[np.float64] = state.get(key, np.zeros((0, *shape)))
    if rows.shape[1:] != shape:
        raise ValueError(f"the rows of {key} in the state have shape {rows.shape[1:]}, not {shape}")
    if (missing := int(np.max(user_ids)) + 1 - len(rows)) > 0:
        rows = state[key] = np.concatenate([rows, np.zeros((missing, *shape))])
    return rows


def _own(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _numbers(value: Any, said: str) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fciub":
        raise ValueError(f"{said} in its state, which takes only numbers, arrays and dicts of them")
    return array if array.ndim else array.item()
