"""A scheme's error as the goal of the search on rows."""

from dataclasses import replace

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import MatrixChannel
from channel_sim.rows import Arrivals
from ota_strategy.planners.controls.space import Space
from ota_strategy.planners.joint.landscape import Landscape
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.joint.search import Search
from ota_strategy.planners.rows.sample import State

# A move of `joint`'s kernel takes about as long as so many evaluations of `pdd`'s.
_HOP_WORK = 80


class RowError:
    """The goal of the error that a scheme states. All users are selected."""

    solves_exactly = False
    sharpness: tuple[float, ...] = (1,)

    def __init__(self, space: Space, rng: np.random.Generator, error: SchemeError) -> None:
        self._rng, self._error, self._shares = rng, error, space.problem.shares[space.users]

    def valued(self, state: State) -> State:
        """The state with its error, as a mean over the subcarriers."""
        means, spreads = Arrivals.of(state.arrivals)
        value = self.smoothed(np.abs(means), state, 1)[0]
        if spreads.any():
            value += float((self.spread_prices(state) * spreads).sum())
        return replace(state, value=value)

    def smoothed(
        self, amplitudes: FloatArray, state: State, sharpness: float
    ) -> tuple[float, FloatArray]:
        """The scheme's error itself, which is smooth enough."""
        errors, slopes = zip(*map(self._error, amplitudes * self._shares), strict=True)
        return float(np.mean(errors)), np.array(slopes) * self._shares / len(amplitudes)

    def spread_prices(self, state: State) -> FloatArray:
        """The squared weights that the scheme gives the users in this state."""
        amplitudes = np.abs(state.arrivals.mean(axis=1)) * self._shares
        return np.square([self._error.weights(row) for row in amplitudes]) / len(amplitudes)

    def solved(self, state: State, work: int) -> State:
        """The state after `joint`'s basin hopping on each subcarrier."""
        if work < _HOP_WORK:
            return self.valued(state)
        weights = []
        for channels, start in zip(state.channels.mean(axis=1), state.weights, strict=True):
            held = MatrixChannel(channels * self._shares[:, None])
            landscape = Landscape(held, self._shares, self._error, None)
            search = Search(landscape, len(start), self._rng)
            weights.append(search.race([landscape.point(start, None)], work // _HOP_WORK)[0][0])
        return self.valued(replace(state, weights=np.array(weights)))

    def reselected(self, state: State, tries: int, anew: bool = False) -> State:
        """The state as it is."""
        return state

    def final_selection(self, arrivals: Arrivals, selected: IntArray) -> IntArray:
        """Everyone."""
        return selected
