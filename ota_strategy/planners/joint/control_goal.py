"""A scheme's error as the goal of the search over any hardware's controls."""

import math

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.streams import complex_normal
from ota_strategy.plan import Plan
from ota_strategy.planners.controls.goals import Aim, Goal, Solver
from ota_strategy.planners.controls.settle_kernel import Step
from ota_strategy.planners.controls.space import Setting, Space, State
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.joint.surrogate import fitted
from ota_strategy.planners.kernels.moves import SHAKE
from ota_strategy.planners.kernels.relocation import PENALTY
from ota_strategy.planners.kernels.scene import blank_draft

# The error is settled by so many descents, each on the surrogate of the last one's end.
_SURROGATE_STEPS = 3
# Asking the scheme and fitting a surrogate take about as long as this many evaluations.
_SCHEME_OVERHEAD = 120


class StatedError(Goal):
    """The goal of the error that a scheme states. All users are selected."""

    menu = (SHAKE,)

    def __init__(
        self, space: Space, solver: Solver, rng: np.random.Generator, error: SchemeError
    ) -> None:
        super().__init__(space, solver, rng)
        self._error, self._scales = error, space.problem.scales[space.users] * self._shares

    def start(self, setting: Setting, beamformer: ComplexArray | None = None) -> State:
        """A state with this unit beamformer, or a random one."""
        draft = blank_draft(self._scene)
        draft.selected[:] = True
        if beamformer is None:
            beamformer = complex_normal(self._rng, len(draft.weights))
        draft.weights[:] = beamformer
        state = State(setting, self.space.at(setting), draft)
        self._evaluate(state)
        return state

    def aim(self, state: State) -> Aim:
        """The surrogate of the error that was fitted at the state."""
        aim: Aim = state.memo
        return aim

    def settle(
        self, state: State, move: int = 0, ceiling: float = math.inf, is_brief: bool = False
    ) -> None:
        """Make a move, and descend on surrogates for as long as the true error falls."""
        best = None
        for _ in range(1 if is_brief else _SURROGATE_STEPS):
            trial = (best or state).copy()
            factors, targets = self.aim(trial)
            scene = self._scene._replace(demands=targets)
            self._descended(trial, scene, factors, Step(0 if best else move, PENALTY, stages=1))
            self._evaluate(trial)
            if best is not None and not trial.value < best.value:
                break
            gain, best = best.value - trial.value if best else 0.3 * trial.value, trial
            if trial.value - gain > ceiling:
                break
        vars(state).update(vars(best))

    def value(self, plan: Plan) -> float:
        """The scheme's error."""
        problem = self.space.problem
        gains = problem.gains(plan.beamformer, plan.positions, plan.controls)[self.space.users]
        return self._error(np.sqrt(gains) * self._shares)[0]

    def _evaluate(self, state: State) -> None:
        """Set the state's value and aim, for its weights scaled to a norm of 1."""
        weights = state.draft.weights
        state.draft.multipliers[:] = 0
        if not 0 < (norm := float(np.linalg.norm(weights))) < math.inf:
            weights[:], norm = 1, math.sqrt(len(weights))
        weights /= norm
        amplitudes = np.abs(state.channels @ weights.conj()) * self._scales
        state.value, slopes = self._error(amplitudes)
        self.work += _SCHEME_OVERHEAD
        if surrogate := fitted(amplitudes, slopes, self._shares):
            scales = surrogate.scales * math.sqrt(PENALTY)
            state.memo = Aim(scales * self._scales, scales * surrogate.targets)
        elif state.memo is None:
            # The error has no slope here, so any user may as well be heard better.
            state.memo = Aim(self._scales / (amplitudes.max() or 1), np.ones(len(amplitudes)))
