"""r as the goal of the search on rows."""

from dataclasses import replace

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.rows import Arrivals
from ota_strategy.objective.selection import searched_selection, whole_objective
from ota_strategy.planners.controls.space import Space
from ota_strategy.planners.pdd.held import settled
from ota_strategy.planners.rows.sample import State, best_of

_TINY = 1e-150
# Selections of the strongest users are tried at these multiples of the first selection's size.
_SIZES = (0.4, 0.7, 1.0, 1.3)
# The evaluations that each subcarrier's solver gets when a selection is tried.
_TRIAL_WORK = 60
# The deviation of the logarithm of the luck that reorders the users to add or drop.
_LUCK = 0.5


class RowObjective:
    """The goal r. With `everyone`, or without noise, all users are selected."""

    solves_exactly = True
    sharpness: tuple[float, ...] = (6, 25, 120)

    def __init__(self, space: Space, rng: np.random.Generator, everyone: bool) -> None:
        problem = space.problem
        self._rng, self._everyone = rng, everyone or problem.noise_power == 0
        self._distortion = problem.distortion**2
        # The users that are never heard count as one more, who is not selected.
        self._shares = problem.shares[space.users]
        self._all_shares = np.append(self._shares, max(1 - self._shares.sum(), 0))

    def valued(self, state: State) -> State:
        """The state with its r."""
        gains, strays = self._costs(Arrivals.of(state.arrivals))
        return replace(
            state, value=whole_objective(gains, strays, self._all_shares, state.selected)
        )

    def smoothed(
        self, amplitudes: FloatArray, state: State, sharpness: float
    ) -> tuple[float, FloatArray]:
        """The noise term, with a power mean of this order in place of the weakest user."""
        weakest = amplitudes.min(axis=1, keepdims=True)
        emphasis = (weakest / amplitudes) ** (2 * sharpness)
        totals = emphasis.sum(axis=1, keepdims=True)
        noises = (totals / amplitudes.shape[1]) ** (1 / sharpness) / weakest**2
        noises /= len(amplitudes) * self._shares[state.selected].sum() ** 2
        return float(noises.sum()), -2 * noises * emphasis / (totals * amplitudes)

    def spread_prices(self, state: State) -> FloatArray:
        """Twice each user's squared weight, as `Problem.gains_and_strays` has it."""
        shares = self._shares[state.selected]
        return np.asarray(2 * (shares / shares.sum()) ** 2 / len(state.weights))

    def solved(self, state: State, work: int) -> State:
        """The state with the max-min beamformer of its users on each subcarrier."""
        users, prices, weights = state.selected, np.zeros(len(self._shares)), []
        means, shares = state.channels[:, :, users].mean(axis=1), self._shares[users]
        for channels, start in zip(means, state.weights, strict=True):
            found = settled(channels, shares, start, self._rng, work=work, everyone=True)
            weights.append(found.beamformer)
            prices[users] += found.draft.multipliers * found.scene.demands
        return self.valued(replace(state, weights=np.array(weights), prices=prices))

    def reselected(self, state: State, tries: int, anew: bool = False) -> State:
        """The best state after adding and dropping marginal users, from strong ones if `anew`."""
        if self._everyone:
            return state
        powers = np.square(np.abs(state.channels.mean(axis=1))).sum(axis=2) + _TINY
        queue = self._strong_selections(state, powers) if anew and len(powers) > 1 else []
        tried = {state.selected.tobytes()}
        state = self._with_best_users(state)
        for _ in range(len(queue) + tries):
            users = np.sort(queue.pop() if queue else self._changed(state, powers))
            if len(users) and users.tobytes() not in tried:
                tried.add(users.tobytes())
                state = best_of(state, self.solved(replace(state, selected=users), _TRIAL_WORK))
        return self._with_best_users(state) if len(tried) > 1 else state

    def _strong_selections(self, state: State, powers: FloatArray) -> list[IntArray]:
        """The strongest users in several numbers, and those that beams of their own would suit."""
        ranked, count = np.argsort((1 / powers).mean(axis=0), kind="stable"), len(state.selected)
        matched = Arrivals(np.sqrt(powers).astype(complex), np.zeros(powers.shape))
        hopeful = self.final_selection(matched, state.selected)
        return [hopeful, *(ranked[: max(round(size * count), 1)] for size in _SIZES)]

    def final_selection(self, arrivals: Arrivals, selected: IntArray) -> IntArray:
        """The best selection found for these arrivals; no worse than `selected`."""
        if self._everyone:
            return selected
        gains, strays = self._costs(arrivals)
        # A user with no gain is never chosen, and makes the shares add up to 1.
        padded = np.pad(gains, ((0, 0), (0, 1))), np.append(strays, 0)
        users = searched_selection(*padded, self._all_shares + _TINY, selected).users
        return users[users < len(strays)]

    def _with_best_users(self, state: State) -> State:
        users = self.final_selection(Arrivals.of(state.arrivals), state.selected)
        return best_of(state, self.valued(replace(state, selected=users)))

    def _costs(self, arrivals: Arrivals) -> tuple[FloatArray, FloatArray]:
        return np.abs(arrivals.means) ** 2, self._distortion + 2 * arrivals.spreads.mean(axis=0)

    def _changed(self, state: State, powers: FloatArray) -> IntArray:
        """The selection with a few users added who are cheap to serve, or dear ones dropped."""
        rng, users = self._rng, state.selected
        others = np.setdiff1d(np.arange(len(self._shares)), users)
        amplitudes = np.abs(state.arrivals.mean(axis=1))
        shortfalls = np.maximum(amplitudes[:, users].min(axis=1, keepdims=True) - amplitudes, 0)
        luck = np.exp(_LUCK * rng.standard_normal(len(self._shares))) / self._shares
        costs = (shortfalls**2 / powers).mean(axis=0) * luck
        prices = ((1 / powers).mean(axis=0) if state.prices is None else state.prices) * luck
        several = 1 + int(rng.standard_exponential() * len(users) / 20)
        added, dropped = ((several, 0), (0, several), (1, 1))[rng.integers(3) if len(others) else 1]
        kept = users[np.argsort(-prices[users], kind="stable")[dropped:]]
        return np.concatenate([kept, others[np.argsort(costs[others], kind="stable")[:added]]])
