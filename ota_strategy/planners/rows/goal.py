"""What the search on rows asks of the function that it minimises."""

from typing import Protocol

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.rows import Arrivals
from ota_strategy.planners.rows.sample import State


class Goal(Protocol):
    """A function of how the users arrive on each subcarrier, and the solvers that suit it.

    Attributes
    ----------
    solves_exactly : bool
        Whether `solved` ends on an optimum of the goal's value on the mean channel.
    sharpness : tuple of float
        How closely `smoothed` follows the goal in each stage of a descent.
    """

    solves_exactly: bool
    sharpness: tuple[float, ...]

    def valued(self, state: State) -> State:
        """The state with its value."""

    def smoothed(
        self, amplitudes: FloatArray, state: State, sharpness: float
    ) -> tuple[float, FloatArray]:
        """The part of the value that the selected users' |E z| decide, and its slope in each."""

    def spread_prices(self, state: State) -> FloatArray:
        """The value's slope in each selected user's spread on each subcarrier."""

    def solved(self, state: State, work: int) -> State:
        """The state after so much `work` on each subcarrier's beamformer, for the mean channel."""

    def reselected(self, state: State, tries: int, anew: bool = False) -> State:
        """The best state after so many `tries` of nearby selections; if `anew`, others too."""

    def final_selection(self, arrivals: Arrivals, selected: IntArray) -> IntArray:
        """The selection of a plan under which the space's users arrive like this."""
