"""The base of costs that are smooth in the users' amplitudes. The kernels descend on surrogates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.controls.control import Value
from channel_sim.rows import Arrivals
from ota_strategy.planners.kernels.arrays import SOFT_PENALTY, Targets
from ota_strategy.planners.kernels.moves import ADD, DROP, SHAKE, TURN
from ota_strategy.planners.search.costs.protocol import Aim, Smooth
from ota_strategy.planners.search.costs.surrogate import Surrogate, fitted
from ota_strategy.planners.search.recipes import Recipe
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.problem import Problem

# With no selection to find, a search needs this share of the work for r. This is its heat.
_WORK_PART, _HEAT = 0.6, 0.12
# The work for which the kernels follow one surrogate, if it is exact and if it is not.
_EXACT_WORK, _INEXACT_WORK = 900, 450
# The gradients of a cost that no surrogate fits exactly may swing, so the search follows their mean
# over about this many batches.
_MEMORY = 15


@dataclass(frozen=True, eq=False)
class _Fit:
    """A state's cost, and the gradient of its logarithm as a mean over `count` states."""

    cost: float
    amplitudes: FloatArray
    gradients: FloatArray
    prices: FloatArray
    shares: FloatArray
    count: int = 1

    @cached_property
    def surrogates(self) -> list[Surrogate]:
        return [
            fitted(*pair, self.shares) for pair in zip(self.amplitudes, self.gradients, strict=True)
        ]

    @property
    def is_exact(self) -> bool:
        return all(each.is_exact for each in self.surrogates)


class SmoothCost:
    """A cost under which everyone is selected. A subclass gives `error`, for one subcarrier.

    On a wide band the cost is the mean over the subcarriers. Under imperfect CSI the amplitudes
    are those of the mean channel, and each user's spread is added times its squared weight.

    Attributes
    ----------
    problem, users, shares
        The problem, the indices of its users who have a channel, and their shares of the samples.
    """

    selects = False
    is_smooth = True

    def __init__(self, problem: Problem, users: IntArray) -> None:
        self.problem, self.users, self.shares = problem, users, problem.shares[users]

    def error(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        """The cost, which is positive, and its gradient in the users' sqrt(P) |q^H h_u| / sigma."""
        raise NotImplementedError

    def weights(self, amplitudes: FloatArray) -> FloatArray:
        """The weight that each user is meant to have in the aggregate. By default, its share."""
        return self.shares

    def described(self, value: float) -> str:
        """A value of the cost in words, for a plan's `stop_reason`."""
        return f"cost {value:.6g}"

    def on_band(self, amplitudes: FloatArray) -> tuple[float, FloatArray]:
        """The mean cost and its gradient, for scaled amplitudes (subcarriers, users)."""
        errors, gradients = zip(*map(self.error, amplitudes * self.shares), strict=True)
        return sum(errors) / len(errors), np.array(gradients) * (self.shares / len(errors))

    def prices(self, arrivals: Arrivals) -> FloatArray:
        """The cost of a unit of each spread, for users who arrive so through unit beamformers."""
        if not arrivals.spreads.any():
            return np.zeros(arrivals.spreads.shape)
        weights = [self.weights(each) for each in np.abs(arrivals.means) * self.shares]
        return np.square(weights) / len(weights)

    def suited(self, recipe: Recipe) -> Recipe:
        """The recipe without the moves that need a selection or multipliers."""
        menu = (*recipe.without(ADD | DROP | TURN).menu, SHAKE, SHAKE)
        return recipe._replace(menu=menu, work=_WORK_PART * recipe.work, heat=_HEAT)

    def at(
        self,
        setting: Setting,
        beamformers: ComplexArray,
        arrivals: Arrivals,
        selected: Value | None = None,
        keeps: bool = False,
    ) -> State:
        """The state with its cost."""
        amplitudes, prices = np.abs(arrivals.means), self.prices(arrivals)
        cost, gradients = self.on_band(amplitudes)
        cost += float(np.vdot(prices, arrivals.spreads))
        size = cost if 0 < cost < math.inf else 1.0
        shares, everyone = self.shares, np.ones(len(self.shares), bool)
        fit = _Fit(cost, amplitudes * shares, gradients / (shares * size), prices / size, shares)
        return State(setting, beamformers, everyone, np.zeros(prices.shape), arrivals, cost, fit)

    def guessed(self, shares: FloatArray, gains: FloatArray) -> FloatArray:
        """Any value will do, since everyone is selected."""
        return np.ones(gains.shape)

    def aim(self, state: State, norms: FloatArray) -> Aim:
        """The subcarriers' surrogates as one, with each beamformer's norm set by its price."""
        fit: _Fit = state.memo
        scales, targets, prices, _ = map(np.array, zip(*fit.surrogates, strict=True))
        total, sizes = prices.sum(), np.sqrt(prices / prices.sum())[:, None]
        spreads = fit.prices / total
        present = prices @ [
            each.value(a) for each, a in zip(fit.surrogates, fit.amplitudes, strict=True)
        ]
        constant = float((1 - present) / total - np.vdot(spreads, state.arrivals.spreads))
        scales = scales * math.sqrt(SOFT_PENALTY)
        shares = self.shares / self.shares.sum()
        soft = Targets(targets * scales * sizes, spreads, shares, 0 * shares, False, True, constant)
        unit = float(total) * (fit.cost if 0 < fit.cost < math.inf else 1.0)
        work = _EXACT_WORK if fit.is_exact else _INEXACT_WORK
        return Aim(
            soft, scales * self.shares * norms, state.weights * sizes, unit, fit.is_exact, work
        )

    def judged(
        self, found: State, start: State, penalty: float, noise: FloatArray | float
    ) -> State:
        """The state with its true cost, and about what making it feasible will add."""
        norms = np.linalg.norm(found.weights, axis=1, keepdims=True) + 1e-300
        arrivals = found.arrivals._replace(means=found.arrivals.means / (norms * noise))
        state, last = self.at(found.setting, found.beamformers / noise, arrivals), start.memo
        fit = state.memo
        if not last.is_exact and not fit.is_exact:
            count = min(last.count + 1, _MEMORY)
            fit = replace(
                fit,
                gradients=last.gradients + (fit.gradients - last.gradients) / count,
                count=count,
            )
        return replace(state, value=state.value + 2 * penalty, memo=fit)

    def wanders(self, state: State) -> bool:
        """Whether the state follows a mean of gradients, which only going on brings up to date."""
        return bool(state.value < math.inf and state.memo.count > 1)

    def smoothed(self, state: State, norms: FloatArray, softness: float) -> Smooth:
        """The cost itself."""
        return self.on_band
