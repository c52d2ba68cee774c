"""What the search asks of a cost."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals
from ota_strategy.planners.kernels.arrays import Targets
from ota_strategy.planners.search.recipes import Recipe
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.problem import Problem

# A function of the selected users' amplitudes (subcarriers, users): its value and its gradient.
Smooth = Callable[[FloatArray], tuple[float, FloatArray]]


class Aim(NamedTuple):
    """A cost near a state, in the form that the kernels minimise.

    Attributes
    ----------
    factors : shape (subcarriers, users), or None
        The kernels see each normalised channel times its factor.
    weights
        The state's beamformers, at the norms that the targets are made for.
    unit
        The cost is this times the kernels' value.
    is_exact
        Whether the targets are the cost everywhere, and not only near the state.
    work
        For how many evaluations the kernels may follow them before the cost is asked again.
    """

    targets: Targets
    factors: FloatArray | None
    weights: ComplexArray
    unit: float
    is_exact: bool
    work: float


class Cost(Protocol):
    """A function of how the users arrive. `norms` below are those of the search's `Sample`.

    Attributes
    ----------
    selects
        Whether the cost chooses the users. If not, they are all selected.
    is_smooth
        Whether the kernels follow surrogates of it, which need a state from `at`.
    """

    selects: bool
    is_smooth: bool

    def suited(self, recipe: Recipe) -> Recipe:
        """A recipe, which is tuned for r, as it suits this cost."""

    def at(
        self,
        setting: Setting,
        beamformers: ComplexArray,
        arrivals: Arrivals,
        selected: Value | None = None,
        keeps: bool = False,
    ) -> State:
        """The state of unit beamformers, with its exact cost and the best selection found.

        That is no worse than `selected`; or if it `keeps` the selection, that very one.
        """

    def guessed(self, shares: FloatArray, gains: FloatArray) -> FloatArray:
        """A rough cost of selections with these shares and weakest gains, to choose starts."""

    def aim(self, state: State, norms: FloatArray) -> Aim:
        """The cost near a state."""

    def judged(
        self, found: State, start: State, penalty: float, noise: FloatArray | float
    ) -> State:
        """The state that the kernels `found` from `start`, with the value to compare it by.

        Its value is the kernels' so far. `penalty` is the part of that for broken constraints.
        A smooth cost is also given the `Sample.noise_levels` of its beamformers.
        """

    def wanders(self, state: State) -> bool:
        """Whether annealing should go on from this state, however high its value is."""

    def smoothed(self, state: State, norms: FloatArray, softness: float) -> Smooth:
        """A smooth stand-in near a state, for amplitudes through its weights.

        The larger the `softness`, the more users have a say.
        """


# Makes the cost of a problem, for its users with these indices.
CostOf = Callable[[Problem, IntArray], Cost]
