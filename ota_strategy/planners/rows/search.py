"""The search on rows: judge several starts, improve the best, and solve every subcarrier for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Controls, MatrixChannel
from channel_sim.channels.structure import POSITIONS
from channel_sim.propagation.wideband import carrier_index
from channel_sim.rows import Arrivals
from ota_strategy.plan import Plan
from ota_strategy.planners.controls.goals import Solver
from ota_strategy.planners.controls.space import Setting, Space
from ota_strategy.planners.rows.descent import Slide, descended
from ota_strategy.planners.rows.goal import Goal
from ota_strategy.planners.rows.moves import Moves
from ota_strategy.planners.rows.sample import Sample, State, best_of, spread_evenly
from ota_strategy.planners.rows.starts import forced_layout, may_take_fixed_array, narrow_plans

# The search works on so many subcarriers, and on so many rows in all. It ends on a larger sample.
_FIRST_SUBCARRIERS, _FIRST_ROWS, _LEAST_DRAWS, _LAST_SUBCARRIERS = 16, 32, 8, 64
# At the default effort: a solver's evaluations on each subcarrier, at first and at the end.
_FIRST_WORK, _LAST_WORK = 400, 1200
# At the default effort: the selections tried, and the jumps of the controls.
_SELECTIONS, _JUMPS = 24, 40
# A narrow band, whose starts are nearer to the end, gets this share of those.
_NARROW_PART = 0.3
# A search that has the last round's plan gets this share.
_WARM_PART = 0.25
# A jump with no descent after it is quicker, so there are more of those.
_BARE_JUMPS = 160
# So often, two elements jump. The selection is tried anew so many times during the jumps.
_PAIR_ODDS, _REFRESHES = 0.25, 4
# Annealing at first accepts a relative rise of about this over the number of elements.
_HEAT = 0.15
_STEPS = 15
# The controls descend only if the rows' slopes have at most so many entries.
_MOST_TERMS = 2_000_000


@dataclass(frozen=True)
class Method:
    """How a planner searches on rows.

    Attributes
    ----------
    solvers
        The narrowband planner, and a quicker version of it.
    length
        The work, as a multiple of that at the default effort.
    robust
        Whether to plan for the problem's uncertainty.
    """

    solvers: tuple[Solver, Solver]
    length: float
    robust: bool


class RowSearch:
    """The search for one plan. With `held` positions and controls, it chooses only the rest."""

    def __init__(
        self,
        space: Space,
        goal: Goal,
        method: Method,
        rng: np.random.Generator,
        held: tuple[FloatArray | None, Controls] | None = None,
    ) -> None:
        self._space, self._goal, self._method, self._rng = space, goal, method, rng
        problem = self._problem = space.problem
        self._rows = problem.rows(method.robust)
        self._count = len(self._rows.subcarriers)
        self._length = method.length * (1 if self._count > 1 else _NARROW_PART)
        self._plain = {name: control.plain for name, control in space.controls.items()}
        if held is None and (layout := forced_layout(problem)) is not None:
            held = layout, {}
        self._held = None if space.controls else self._plain
        if held is not None:
            self._held = self._plain | space.from_plan(*held)

    def plan(self, previous: Plan | None) -> Plan:
        """The best plan found."""
        if previous is not None:
            previous, self._length = previous.at_carrier, _WARM_PART * self._length
        chosen = spread_evenly(self._count, _FIRST_SUBCARRIERS)
        first = Sample(
            self._space, self._rows, chosen, max(_FIRST_ROWS // len(chosen), _LEAST_DRAWS)
        )
        states = [self._started(first, *start) for start in self._starts(previous)]
        finalists = self._finalists(first, states)
        last = Sample(self._space, self._rows, spread_evenly(self._count, _LAST_SUBCARRIERS))
        best = best_of(*(self._finished(last, first, state) for state in finalists))
        return self._plan_of(best, last)

    def _starts(self, previous: Plan | None) -> Iterator[tuple[Setting, Plan | None]]:
        """Settings to start from, each with a plan whose beamformer may suit it."""
        if self._held is not None:
            yield self._held, previous
            return
        space, problem, method = self._space, self._problem, self._method
        plans = [previous] if previous else []
        plans += narrow_plans(problem, method.solvers, self._rng, previous, method.robust)
        for plan in plans:
            if (setting := space.carried_over(plan)) is not None:
                yield setting, plan
        if problem.region is None or may_take_fixed_array(problem.region, self._plain[POSITIONS]):
            yield self._plain, None

    def _started(self, sample: Sample, setting: Setting, guide: Plan | None) -> State:
        """The state that the narrowband plan for the mean channel leads to."""
        goal, problem, users = self._goal, self._problem, self._space.users
        channels = sample.at(setting)
        mean = np.zeros((problem.users, problem.antennas), complex)
        mean[users] = channels[carrier_index(len(channels))].mean(axis=0) / sample.scales[:, None]
        held = replace(
            problem, channel=MatrixChannel(mean), region=None, subcarriers=(), uncertainty=None
        )
        plan = self._method.solvers[0](held, self._rng, guide)
        selected = np.flatnonzero(np.isin(users, plan.selected))
        selected = selected if goal.solves_exactly else np.arange(len(users))
        weights = np.tile(plan.beamformer, (len(channels), 1))
        state = goal.valued(State(setting, channels, weights, selected))
        if len(channels) > 1:
            state = goal.solved(state, self._work(_FIRST_WORK))
        return self._polished(goal.reselected(state, self._tries(_SELECTIONS // 3), anew=True))

    def _finalists(self, sample: Sample, states: list[State]) -> list[State]:
        """The best start that may move, improved; and the best other one, if it comes close."""
        movable = [] if self._held is not None else [*filter(self._is_feasible, states)]
        finalists = [self._improved(sample, best_of(*movable))] if movable else []
        if others := [state for state in states if all(state is not each for each in movable)]:
            finalists.append(self._goal.reselected(best_of(*others), self._tries(_SELECTIONS)))
        lowest = best_of(*finalists).value
        return [state for state in finalists if not state.value > 1.15 * lowest]

    def _is_feasible(self, state: State) -> bool:
        controls = self._space.controls.items()
        return not any(control.violation(state.setting[name]) for name, control in controls)

    def _improved(self, sample: Sample, state: State) -> State:
        """The state after annealing over jumps of the controls, each followed by a descent."""
        goal, rng, moves = self._goal, self._rng, Moves(self._goal, sample, state, self._rng)
        if self._count > 1 and moves.has_options:
            state = best_of(state, self._started(sample, moves.strongest(), None))
        best = state = self._refreshed(sample, moves, state)
        jumps, elements = self._jumps(sample), sum(len(value) for value in state.setting.values())
        for turn in range(1, jumps + 1):
            trial = moves.jumped(state)
            if rng.random() < _PAIR_ODDS:
                trial = moves.jumped(trial)
            trial = goal.reselected(self._settled(sample, self._slid(sample, trial)), 0)
            rise = _HEAT / elements * (1 - turn / jumps) * rng.standard_exponential()
            state = trial if trial.value < state.value * (1 + rise) else state
            if turn % math.ceil(jumps / _REFRESHES) == 0:
                state = self._refreshed(sample, moves, best_of(best, state))
            best = best_of(best, state)
        return best

    def _jumps(self, sample: Sample) -> int:
        """How many jumps to try. On a narrow band, the starts have made most of those that pay."""
        errors, has_slopes = self._rows.uncertainty, sample.offers("waves")
        if self._count == 1 and (has_slopes or not (errors and errors.angle_error_deg)):
            return 0
        return self._tries(_JUMPS if has_slopes else _BARE_JUMPS)

    def _refreshed(self, sample: Sample, moves: Moves, state: State) -> State:
        """The state after the users' own choices, a descent, and tries of other selections."""
        if moves.has_options:
            answered = replace(state, setting=moves.responded(state))
            state = best_of(state, self._settled(sample, answered))
        state = best_of(state, self._settled(sample, self._slid(sample, state)))
        return self._goal.reselected(state, self._tries(_SELECTIONS // 3), anew=True)

    def _slid(self, sample: Sample, state: State) -> State:
        """The state after a descent of its controls, if they have slopes. It is not settled."""
        terms = state.channels[:, :, state.selected].size
        if not sample.offers("waves") or terms > _MOST_TERMS:
            return state
        return descended(self._goal, state, self._goal.sharpness[:2], _STEPS, Slide(sample, state))

    def _settled(self, sample: Sample, state: State) -> State:
        """The state at the nearest allowed setting, with the beamformers that suit it there."""
        setting = self._space.feasible(state.setting)
        state = self._goal.valued(replace(state, setting=setting, channels=sample.at(setting)))
        return self._polished(best_of(state, self._goal.solved(state, 0)))

    def _polished(self, state: State) -> State:
        """The state after a descent of the beamformers, where the goal's solver leaves room."""
        goal = self._goal
        if goal.solves_exactly and state.channels.shape[1] == 1:
            return state
        return best_of(state, goal.valued(descended(goal, state, goal.sharpness[-2:], _STEPS)))

    def _finished(self, sample: Sample, source: Sample, state: State) -> State:
        """A state of the `source`, solved in full on a sample with more rows."""
        goal = self._goal
        state = goal.valued(sample.taken_over(state, source))
        state = best_of(state, goal.solved(state, self._work(_LAST_WORK)))
        is_wider = sample.shape[0] > source.shape[0]
        if is_wider and self._held is None and self._is_feasible(state):
            state = best_of(state, self._settled(sample, self._slid(sample, state)))
        return self._polished(goal.reselected(state, 0))

    def _plan_of(self, state: State, source: Sample) -> Plan:
        """The plan of a state. Subcarriers that its sample lacks are solved a block at a time."""
        goal, parts = self._goal, []
        for start in range(0, self._count, _LAST_SUBCARRIERS):
            part = state
            if source.shape[0] < self._count:
                block = range(start, min(start + _LAST_SUBCARRIERS, self._count))
                sample = Sample(self._space, self._rows, block)
                solved = goal.solved(sample.taken_over(state, source), self._work(_LAST_WORK))
                part = self._polished(solved)
            parts.append((part.weights, *Arrivals.of(part.arrivals)))
        weights, means, spreads = map(np.concatenate, zip(*parts, strict=True))
        selected = self._space.users[goal.final_selection(Arrivals(means, spreads), state.selected)]
        positions, controls = self._space.for_plan(state.setting)
        beamformer = weights if self._count > 1 else weights[0]
        return self._problem.plan(
            beamformer, positions, selected, controls=controls, robust=self._method.robust
        )

    def _work(self, usual: int) -> int:
        return round(usual * self._method.length)

    def _tries(self, usual: int) -> int:
        return round(usual * self._length)
