"""What the search minimises, and how a state is settled. `joint` adds a scheme's error to r."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Waves
from channel_sim.channels.structure import POSITIONS
from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.controls.settle_kernel import Slides, Step, settle
from ota_strategy.planners.controls.space import Setting, Space, State
from ota_strategy.planners.kernels.moves import ADD, DROP, SHAKE, TURN
from ota_strategy.planners.kernels.relocation import PENALTY
from ota_strategy.planners.kernels.scene import bounds_of, draft_objective
from ota_strategy.planners.kernels.starts import given_draft, random_drafts
from ota_strategy.planners.kernels.state import Scene
from ota_strategy.problem import Problem

# Plans beamformer and selection for a problem that has nothing else to set, as a planner does.
Solver = Callable[[Problem, np.random.Generator, Plan | None], Plan]

_STAGES = 7
_ROUGH_PENALTY, _PENALTY = 0.33, 0.22
_EAGER_ODDS = 0.6
# The random settings over which a user's typical gain is taken.
_SAMPLES = 4
# A start selects users as if their amplitudes were up to this many times the typical ones.
_HOPE = 2.5
# Work is counted in units that take about the same time on all hardware. These are the units for a
# call of the kernel or of `waves`, for an evaluation, and for each path of each element in that.
_OVERHEAD, _EVALUATION_COST, _TERM_COST = 40, 0.5, 0.045
# A path costs this many times as much if the user moves too.
_USER_COST = 3.5
# Past this cost of an evaluation, larger hardware gets more time and not a shorter search.
_MOST_COST = 4


class Aim(NamedTuple):
    """Near a state, the goal is ||w||^2 + sum_u max(0, target_u - factor_u |z_u|)^2 / PENALTY."""

    factors: FloatArray
    targets: FloatArray


class Goal:
    """The part that all goals share: the compiled descent, and the full solve at the end.

    Attributes
    ----------
    work
        The work spent so far, in units of about one evaluation of the descent.
    descends
        Whether settling also moves the continuous controls.
    menu
        The moves of `kernels.moves` that suit this goal.
    """

    menu: tuple[int, ...]

    def __init__(self, space: Space, solver: Solver, rng: np.random.Generator) -> None:
        self.space, self.work, self.descends = space, 0, True
        self._solver, self._rng, self._waves = solver, rng, space.structure("waves")
        problem, users = space.problem, len(space.users)
        self._shares = problem.shares[space.users]
        bounds = bounds_of(problem.region or Region(), problem.antennas)
        gains, ones = np.zeros((users, problem.antennas), complex), np.ones(users)
        self._scene = Scene(gains, np.zeros((users, 1, 2)), ones, self._shares, False, True, bounds)
        empty = np.zeros((3, 0, 1))
        self._no_slides = Slides(
            np.zeros((users, 0, 1), complex),
            np.zeros((1, 1, 1, 1)),
            np.zeros((0, problem.antennas), complex),
            np.zeros((0, 1, 2)),
            empty,
            empty,
            False,
        )

    def start(self, setting: Setting, beamformer: ComplexArray | None = None) -> State:
        """An unsettled state with this unit beamformer, or a random one."""
        raise NotImplementedError

    def aim(self, state: State) -> Aim:
        """The goal near a settled state."""
        raise NotImplementedError

    def settle(
        self, state: State, move: int = 0, ceiling: float = math.inf, is_brief: bool = False
    ) -> None:
        """Make a move, and bring the state to a local optimum.

        Its value may be set to infinity as soon as that optimum is sure to lie above `ceiling`.
        If it `is_brief`, it only takes the first step, and the value is a rough one.
        """
        raise NotImplementedError

    def objective(self, state: State) -> float | None:
        """The state's r, if that is what this goal works out."""
        return None

    def disturb(self, state: State, move: int) -> None:
        """Make a move of the state's draft, and no more."""
        self._descended(state, self._scene, self.aim(state).factors, Step(move, PENALTY, stages=0))

    def value(self, plan: Plan) -> float:
        """A score by which plans are compared. Lower is better."""
        raise NotImplementedError

    def solved(self, state: State) -> Plan:
        """The plan of a state whose setting is feasible, after a full solve with that held."""
        problem, weights = self.space.problem, state.draft.weights
        positions, controls = self.space.for_plan(state.setting)
        usable = np.isfinite(weights).all() and weights.any()
        if not problem.channels_at(positions, controls).any():
            return problem.plan(np.ones(problem.antennas), positions, controls=controls)
        held = problem.held_at(positions, controls)
        plan = self._solver(held, self._rng, held.plan(weights) if usable else None)
        return replace(plan, positions=positions, controls=controls)

    def _descended(self, state: State, scene: Scene, factors: FloatArray, step: Step) -> float:
        """Call the kernel, and write its changes back into the state."""
        slides, setting = self._no_slides, state.setting
        waves = self._waves(setting) if self._waves and self.descends and step.stages else None
        if waves is not None:
            slides = self._slides(waves, setting)
            self.work += _OVERHEAD
        value, steps = settle(scene, state.draft, state.channels, factors, slides, step, self._rng)
        terms = slides.gains[0].size * (_USER_COST if len(slides.user_rates) else 1)
        cost = min(_EVALUATION_COST + _TERM_COST * terms, _MOST_COST)
        self.work += _OVERHEAD + round(steps * cost)
        if waves is not None and value < math.inf:
            setting[waves.control] = slides.places[0].reshape(setting[waves.control].shape)
            if waves.user_control:
                setting[waves.user_control] = slides.user_places[0]
        return value

    def _slides(self, waves: Waves, setting: Setting) -> Slides:
        def places(name: str) -> FloatArray:
            value = setting[name]
            stacked = np.array([value, *self.space.controls[name].room(value)])
            return stacked.reshape(3, len(self.space.controls[name].elements(value)), -1)

        none, own = self._no_slides, waves.user_control
        slides = Slides(
            np.ascontiguousarray(waves.gains, complex),
            np.ascontiguousarray(waves.rates, float),
            np.ascontiguousarray(waves.links, complex),
            np.ascontiguousarray(waves.user_rates, float) if own else none.user_rates,
            places(waves.control),
            places(own) if own else none.user_places,
            waves.control == POSITIONS,
        )
        # The kernel does not check its indices.
        if not slides.fit(*self._scene.gains.shape):
            raise ValueError(
                "the arrays of the channel's `waves` lack the shapes that Waves states"
            )
        return slides


class Objective(Goal):
    """The goal r. With `everyone`, or without noise, all users are selected."""

    def __init__(
        self, space: Space, solver: Solver, rng: np.random.Generator, everyone: bool = False
    ) -> None:
        super().__init__(space, solver, rng)
        problem = space.problem
        everyone = everyone or problem.noise_power == 0
        samples = [np.abs(space.at(space.random(rng))) ** 2 for _ in range(_SAMPLES)]
        norms = np.sqrt(np.sum(samples, axis=(0, 2)) / _SAMPLES)
        if not np.isfinite(norms).all():
            raise ValueError("the channel holds NaN or infinite values at an allowed setting")
        self._factors = 1 / np.maximum(norms, 1e-15 * norms.max() or 1)
        demands = self._factors / problem.scales[space.users]
        self._scene = self._scene._replace(demands=demands, everyone=everyone)
        changes = (ADD, ADD, ADD, DROP, DROP, ADD | DROP)
        self.menu = (TURN, SHAKE) if everyone else (*changes, TURN, ADD | TURN, ADD | SHAKE, SHAKE)

    def start(self, setting: Setting, beamformer: ComplexArray | None = None) -> State:
        """An unsettled state with this unit beamformer, or one that serves the strongest users."""
        channels = self.space.at(setting)
        scene = self._scene._replace(gains=channels * self._factors[:, None])
        if beamformer is None:
            # Good controls serve more users than random ones, so starts hope for various gains.
            hopeful = scene._replace(demands=scene.demands / _HOPE ** self._rng.random())
            draft = random_drafts(hopeful, None, 1, self._rng)[0]
            return State(setting, channels, draft)
        draft = given_draft(scene, beamformer, None)
        return State(setting, channels, draft, draft_objective(scene, draft))

    def objective(self, state: State) -> float | None:
        """The state's r."""
        # If everyone is selected, the kernel leaves this constant out.
        return state.value + float(4 * (1 - self._shares.sum()) ** 2 * self._scene.everyone)

    def aim(self, state: State) -> Aim:
        """The augmented Lagrangian at the state's multipliers."""
        draft = state.draft
        targets = (self._scene.demands + PENALTY * draft.multipliers) * draft.selected
        return Aim(self._factors, targets)

    def settle(
        self, state: State, move: int = 0, ceiling: float = math.inf, is_brief: bool = False
    ) -> None:
        """Make a move, and apply the method of multipliers."""
        is_rough = move & SHAKE or not state.draft.multipliers.any()
        penalty, eager = _ROUGH_PENALTY if is_rough else _PENALTY, self._rng.random() < _EAGER_ODDS
        step = Step(move, penalty, 1 if is_brief else _STAGES, float(ceiling), eager)
        state.value = self._descended(state, self._scene, self._factors, step)

    def value(self, plan: Plan) -> float:
        """r. Without noise it is the same for all settings, so the weakest gain decides."""
        problem = self.space.problem
        if problem.noise_power > 0:
            return plan.objective
        gains = problem.gains(plan.beamformer, plan.positions, plan.controls)[self.space.users]
        return -float(gains.min())
