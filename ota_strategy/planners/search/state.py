"""A candidate plan."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals

# A value for each control by name. The antennas' positions are under `POSITIONS`.
Setting = dict[str, Value]


@dataclass(frozen=True, eq=False)
class State:
    """A candidate plan for the users of a `Space`, on the subcarriers of a `Sample`.

    Attributes
    ----------
    setting
        The controls that are free. Positions may break the spacing rule slightly.
    weights : complex, shape (subcarriers, antennas)
        The beamformers, at the norms that suit the cost.
    selected : bool, shape (users,)
        The selection.
    multipliers, arrivals : shape (subcarriers, users)
        As in a `Draft`; and how the users arrive through `weights`, on the scaled channel.
    value
        The cost, or an estimate of it.
    memo
        What the cost has worked out here, and needs again for this state's neighbours.
    """

    setting: Setting
    weights: ComplexArray
    selected: Value
    multipliers: FloatArray
    arrivals: Arrivals
    value: float = math.inf
    memo: Any = None

    @property
    def beamformers(self) -> ComplexArray:
        """The weights at a norm of 1."""
        return unit_rows(self.weights)


def unit_rows(weights: ComplexArray) -> ComplexArray:
    """Each row at a norm of 1. A row that has no direction gets equal entries."""
    norms = np.linalg.norm(weights, axis=1, keepdims=True)
    even = np.full(weights.shape, weights.shape[1] ** -0.5, complex)
    return np.asarray(np.divide(weights, norms, out=even, where=(norms > 0) & (norms < math.inf)))


def best_of(*states: State) -> State:
    """The state with the lowest value; of equal ones, the first."""
    return min(states, key=lambda state: state.value)


def ranked(states: Iterable[State]) -> list[State]:
    """The states by rising value."""
    return sorted(states, key=lambda state: state.value)
