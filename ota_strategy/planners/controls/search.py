"""Simulated annealing over local optima of beamformer, selection and controls together."""

import math
from dataclasses import replace

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.controls.goals import Goal
from ota_strategy.planners.controls.moves import Moves
from ota_strategy.planners.controls.space import State
from ota_strategy.planners.kernels.moves import ADD

# The search's length at the default effort, in evaluations of the descent.
WORK = 400_000
# A search with a warm start first gets this share of the usual work.
_WARM_PART = 0.1
# If that lowers the goal much, the channel has changed, and a second search follows. Its share of
# the usual work rises from 0 to 1 between these two factors.
_STALE = (1.5, 2.5)
# Where a descent treats a discrete control as continuous, this much more work follows its rounding.
_ROUNDED_PART = 1.0
# Those are shaken by up to this share of their range.
_SHAKE = 0.35
# The typical relative rise that annealing accepts at first is this over the number of elements,
# since the fewer they are, the more one move changes.
_HEAT, _FEW_ELEMENTS, _LEAST_HEAT = 0.5, 4, 0.05
_RELOCATION_ODDS = 0.6
_MAX_RELOCATED = 6
# So often, the elements are not taken out together, but each goes to its best place, however near.
_NUDGE_ODDS = 0.25
# So often, some more users are selected first, for the relocated elements to serve.
_ADDING_ODDS, _MAX_ADDED = 0.25, 3
# Returning to the same optimum must not count as progress.
_MIN_GAIN = 2e-4
# Users answer a settled state with their best setting so many times. Each answer may yet make up
# for a value that lies this share above the ceiling.
_LENIENCE = (0.08, 0.02)
_MAX_SWEEPS = 20
# The race ends early once half of it, and at least so many other starts, are this near the best.
_WITNESSES, _SAME = 3, 1.001


class Search:
    """The search for one plan, from so many random `starts` and with so much `work`."""

    def __init__(self, goal: Goal, rng: np.random.Generator, starts: int, work: float) -> None:
        self._goal, self._moves, self._rng = goal, Moves(goal, rng), rng
        self._starts, self._work = starts, work
        self._trace: list[tuple[int, float]] = []

    def plan(self, previous: Plan | None) -> Plan:
        """The best plan found. It is no worse than `previous` is on this problem."""
        goal, plans, part = self._goal, [], 1.0
        states: list[State] = []
        if previous is not None and (setting := goal.space.carried_over(previous)) is not None:
            stale = goal.start(setting, previous.beamformer)
            plans.append(goal.solved(stale))
            states = self._race([self._settled(stale.copy())], _WARM_PART)[:1]
            if 0 < states[0].value < math.inf:
                part = float(np.interp(stale.value / states[0].value, _STALE, (0, 1)))
        if part:
            states = self._race(states, part)
        best = min(states[0], self._polished(states[0].copy()), key=lambda state: state.value)
        plans.append(goal.solved(self.finished(best, max(part, _WARM_PART))))
        return replace(min(plans, key=goal.value), search_trace=tuple(self._trace))

    def finished(self, relaxed: State, part: float = 0.0) -> State:
        """The state with exact channels, and a setting that keeps every constraint.

        If that rounds a discrete control, a `part` of the usual work goes into other roundings.
        """
        goal, space, state = self._goal, self._goal.space, relaxed.copy()
        controls = [(each, state.setting[name]) for name, each in space.controls.items()]
        is_rounded = any(each.is_discrete and each.violation(value) for each, value in controls)
        state.setting = space.feasible(state.setting)
        state.channels = space.at(state.setting)
        if not (is_rounded and part):
            return state
        goal.descends, end = False, goal.work + _ROUNDED_PART * part * self._work
        best = self._polished(state)
        while goal.work < end:
            # Each try goes back to the unrounded setting, or to the best so far, and shakes it.
            trial = (relaxed if self._rng.random() < 0.5 else best).copy()
            trial.setting = space.shaken(trial.setting, _SHAKE * self._rng.random(), self._rng)
            trial.channels = space.at(trial.setting)
            best = min(best, self._polished(trial), key=lambda each: each.value)
        return best

    def _polished(self, state: State) -> State:
        """The state after sweeps over all elements, for as long as they gain."""
        state = self._settled(state)
        for _ in range(_MAX_SWEEPS):
            if not (swept := self.swept(state)).value < (1 - _MIN_GAIN) * state.value:
                break
            state = swept
        return state

    def swept(self, state: State) -> State:
        """A settled copy, in which each element in turn has taken its best place."""
        state = state.copy()
        for element in range(len(self._moves.elements)):
            self._moves.relocate(state, [element], is_greedy=True)
        return self._settled(state)

    def _settled(self, state: State, move: int = 0, ceiling: float = math.inf) -> State:
        """The state after a move of its draft, at a local optimum or else above `ceiling`."""
        goal, moves = self._goal, self._moves
        if not goal.space.per_user:
            goal.settle(state, move, ceiling)
            return state
        if move:
            goal.disturb(state, move)
        for turn, lenience in enumerate(_LENIENCE):
            if not moves.respond(state) and turn:
                break
            goal.settle(state, 0, ceiling * (1 + lenience), is_brief=True)
            if state.value == math.inf:
                return state
        goal.settle(state, 0, ceiling)
        if state.value < math.inf and moves.respond(state):
            goal.settle(state)
        return state

    def _race(self, states: list[State], part: float) -> list[State]:
        """Anneal the states and new random ones in rounds, each on the better half."""
        goal, end = self._goal, self._goal.work + round(part * self._work)
        for _ in range(max(round(part * self._starts), 1)):
            states.append(self._settled(goal.start(goal.space.random(self._rng))))
        self._note(states[0])
        rounds = len(states).bit_length()
        for halvings in range(rounds):
            kept = len(states) >> halvings
            share = (end - goal.work) // ((rounds - halvings) * kept)
            for index in range(kept):
                states[index] = self._annealed(states[index], share)
                self._note(states[index])
            states.sort(key=lambda state: state.value)
            witness = max(kept // 2, _WITNESSES)
            if len(states) > witness and states[witness].value < _SAME * states[0].value:
                break
        return states

    def _note(self, state: State) -> None:
        if (value := self._goal.objective(state)) is not None:
            lowest = self._trace[-1][1] if self._trace else math.inf
            self._trace.append((self._goal.work, min(value, lowest)))

    def _annealed(self, best: State, work: int) -> State:
        goal, rng, current = self._goal, self._rng, best
        end, elements = goal.work + work, len(self._moves.elements)
        heat = max(_HEAT / max(elements, _FEW_ELEMENTS), _LEAST_HEAT)
        while goal.work < end and 0 < current.value < math.inf:
            rise = heat * (end - goal.work) / work * rng.standard_exponential()
            trial, move, ceiling = current.copy(), 0, current.value * (1 - _MIN_GAIN + rise)
            if elements and rng.random() < _RELOCATION_ODDS:
                if ADD in goal.menu and rng.random() < _ADDING_ODDS:
                    for _ in range(1 + int(rng.random() * _MAX_ADDED)):
                        goal.disturb(trial, ADD)
                count = 1 + int(rng.random() * min(_MAX_RELOCATED, elements))
                chosen = rng.permutation(elements)[:count].tolist()
                if rng.random() < _NUDGE_ODDS:
                    for element in chosen:
                        self._moves.relocate(trial, [element], is_greedy=True)
                else:
                    self._moves.relocate(trial, chosen)
            else:
                move = goal.menu[int(rng.random() * len(goal.menu))]
            if self._settled(trial, move, ceiling).value < ceiling:
                # The descent's model of the channel is not exact, and its errors must not add up.
                current, trial.channels = trial, goal.space.at(trial.setting)
                best = current if current.value < best.value else best
        return best
