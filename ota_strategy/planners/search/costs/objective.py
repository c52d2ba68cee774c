"""The cost r, which the kernels minimise as it is, selection included."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals
from ota_strategy.objective.selection import objective, searched_selection
from ota_strategy.planners.kernels.arrays import Targets
from ota_strategy.planners.kernels.moves import ADD, DROP
from ota_strategy.planners.search.costs.protocol import Aim, Smooth
from ota_strategy.planners.search.recipes import Recipe
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.problem import Problem

_TINY = 1e-150


class Objective:
    """The cost r. With `everyone`, or without noise, all users are selected.

    Attributes
    ----------
    constant
        The terms of r that no plan changes if everyone is selected. Values leave them out, so that
        without noise the weakest gain still decides.
    """

    is_smooth = False

    def __init__(self, problem: Problem, users: IntArray, everyone: bool = False) -> None:
        self.selects = not everyone and problem.noise_power > 0
        self._shares = shares = problem.shares[users]
        self._distortion = problem.distortion**2 if self.selects else 0.0
        whole = (
            4 * (1 - shares.sum()) ** 2
            + problem.distortion**2 * (shares @ shares) / shares.sum() ** 2
        )
        self.constant = 0.0 if self.selects else float(whole)
        self._last: tuple[FloatArray, Targets] | None = None

    def suited(self, recipe: Recipe) -> Recipe:
        """The recipe, without the moves that change the selection if that is fixed."""
        return recipe if self.selects else recipe.without(ADD | DROP)

    def at(
        self,
        setting: Setting,
        beamformers: ComplexArray,
        arrivals: Arrivals,
        selected: Value | None = None,
        keeps: bool = False,
    ) -> State:
        """The state with its r, and weights under which the weakest user just meets its demand."""
        gains, shares, count = np.abs(arrivals.means) ** 2, self._shares, len(beamformers)
        residuals = self._distortion + 2 / count * arrivals.spreads.sum(axis=0)
        chosen = (
            selected if keeps and selected is not None else self._best(gains, residuals, selected)
        )
        share, own = shares @ chosen, gains[:, chosen]
        weakest = own.min(axis=1)
        noise = (1 / weakest).sum() / count if weakest.min() > _TINY else math.inf
        noise += (shares**2 * residuals) @ chosen
        value = float(4 * (1 - share) ** 2 * self.selects + noise / share**2)
        # A user in an exact null would make the weights infinite.
        norms = (
            count * (weakest + (weakest <= _TINY) * (1e-12 * own.max(axis=1) + _TINY))[:, None]
        ) ** -0.5
        scaled = Arrivals(arrivals.means * norms, arrivals.spreads)
        return State(setting, beamformers * norms, chosen, np.zeros(gains.shape), scaled, value)

    def _best(self, gains: FloatArray, residuals: FloatArray, start: Value | None) -> Value:
        if not self.selects:
            return np.ones(len(residuals), bool)
        users = None if start is None else np.flatnonzero(start)
        chosen = np.zeros(len(residuals), bool)
        chosen[searched_selection(gains, residuals, self._shares, users).users] = True
        return chosen

    def guessed(self, shares: FloatArray, gains: FloatArray) -> FloatArray:
        """r without its residual errors."""
        return objective(shares, gains)

    def aim(self, state: State, norms: FloatArray) -> Aim:
        """r itself. It counts the noise in both parts of a symbol, and so a real spread twice."""
        if self._last is None or self._last[0] is not norms:
            squares, subcarriers = self._shares**2, len(norms)
            prices = np.repeat(2 / subcarriers * squares[None], subcarriers, axis=0)
            demands, distortions = 1 / (norms * math.sqrt(subcarriers)), self._distortion * squares
            self._last = norms, Targets(demands, prices, self._shares, distortions, self.selects)
        return Aim(self._last[1], None, state.weights, 1.0, True, math.inf)

    def judged(
        self, found: State, start: State, penalty: float, noise: FloatArray | float
    ) -> State:
        """The state as it is: the kernels' value is r to about 0.5%."""
        return found

    def wanders(self, state: State) -> bool:
        """Never."""
        return False

    def smoothed(self, state: State, norms: FloatArray, softness: float) -> Smooth:
        """The augmented Lagrangian. On r itself, antennas would stall at corners."""
        own = norms[:, state.selected]
        wanted = 1 / (own * math.sqrt(len(own))) + softness * state.multipliers[:, state.selected]

        def lagrangian(amplitudes: FloatArray) -> tuple[float, FloatArray]:
            deficits = np.maximum(wanted - amplitudes / own, 0)
            return float(np.vdot(deficits, deficits)), -2 * deficits / own

        return lagrangian
