"""Simulated annealing from several starts, of which the worse half is dropped after each round."""

import math

from ota_strategy.planners.kernels.annealing import MIN_GAIN
from ota_strategy.planners.kernels.moves import STRONGEST
from ota_strategy.planners.search.effort import Effort
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.starts import optimistic_start, random_starts
from ota_strategy.planners.search.state import State, best_of, ranked
from ota_strategy.planners.search.steps import Steps

# If the short race of a warm start lowers the cost much, the channel has changed, and a second race
# follows. Its share of the usual work rises from 0 to 1 between these two factors.
_STALE = (1.5, 2.5)
# A race ends once two other starts, and half of all, are within this factor of the best.
_SAME = 1.002


class Race:
    """The search of one space.

    Attributes
    ----------
    states
        The local optima that the starts have reached, with the best first.
    trace
        The lowest value so far, against the work.
    """

    def __init__(self, engine: Engine, effort: Effort) -> None:
        self.engine, self.states, self.trace = engine, list[State](), list[tuple[int, float]]()
        self._steps, self._setting = Steps(engine), engine.space.random(engine.rng)
        self._recipe = engine.recipe(self._setting)
        starts = math.ceil(effort.starts * self._recipe.starts)
        self._effort = Effort(starts, max(effort.length, effort.length**self._recipe.taper))

    def run_cold(self, guided: list[State]) -> None:
        """Race random starts, and some that come from other searches."""
        states = [self.engine.local_optimum(each, is_rough=True) for each in guided]
        self._run(states, self._effort, self._recipe.heat)

    def run_warm(self, stale: State) -> None:
        """Race the last round's plan against fresh starts: the longer, the more has changed."""
        engine, heat = self.engine, self._recipe.heat
        self.trace.append((0, stale.value))
        states = [engine.local_optimum(stale)]
        # A setting stays matched to its users' paths as their gains fade. The warm start can then
        # look good although another selection has become much better, so that gets a start too.
        if engine.space.controls and engine.cost.selects:
            states.append(
                engine.local_optimum(optimistic_start(engine, self._setting), is_rough=True)
            )
        self._run(states, self._effort.part(self._recipe.warm), heat / 2)
        lowest = self.states[0].value
        gain = stale.value / lowest if 0 < lowest < math.inf else math.inf
        if (part := min((gain - _STALE[0]) / (_STALE[1] - _STALE[0]), 1)) > 0:
            self._run(self.states[:1], self._effort.part(part), heat)

    def improve(self, state: State, part: float) -> None:
        """Anneal one more state with this share of the work."""
        work = round(part * self._effort.length * self._recipe.work)
        state = self._annealed(self.engine.local_optimum(state), work, self._recipe.heat / 2)
        self.states = ranked([*self.states, state])

    def _run(self, states: list[State], effort: Effort, heat: float) -> None:
        """Anneal these and random states in rounds of equal work, each on the better half."""
        states += self._random_optima(effort.starts)[: math.ceil(effort.starts / 2)]
        rounds, work = len(states).bit_length(), effort.length * self._recipe.work
        for halvings in range(rounds):
            kept = len(states) >> halvings
            share = round(work / (rounds * kept))
            states[:kept] = [self._annealed(state, share, heat) for state in states[:kept]]
            states, witness = ranked(states), max(2, (len(states) + 1) // 2)
            if len(states) > witness and states[witness].value < _SAME * states[0].value:
                break
        self.states = states

    def _random_optima(self, count: int) -> list[State]:
        """Local optima from random starts, best first. In half, users start at their strongest."""
        engine, space = self.engine, self.engine.space
        settings = [space.random(engine.rng) for _ in range(count)]
        starts = random_starts(engine, settings, self._recipe.hope)
        if not self.trace:
            self.trace.append((0, engine.state_at(starts[0].setting, starts[0].weights).value))
        move = STRONGEST if any(control.per_user for control in space.controls.values()) else 0
        return ranked(
            engine.local_optimum(start, True, 0 if index % 2 else move)
            for index, start in enumerate(starts)
        )

    def _annealed(self, best: State, work: int, heat: float) -> State:
        engine, current, end = self.engine, best, self.engine.work + work
        while (left := end - engine.work) > 0 and 0 < current.value < math.inf:
            warmth = heat * left / work
            ceiling = current.value * (1 - MIN_GAIN + warmth * engine.rng.standard_exponential())
            trial = self._steps.tried(current, left, warmth, ceiling)
            if trial.value < ceiling or engine.cost.wanders(trial):
                current, best = trial, best_of(best, trial)
        spent, lowest = self.trace[-1]
        self.trace.append((max(engine.work, spent + 1), min(lowest, best.value)))
        return best
