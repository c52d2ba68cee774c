"""One plan from start to end: race, compare with less freedom, finish, and cover the whole band."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from channel_sim.channels.precoding import chooses_precoders
from ota_strategy.plan import Plan
from ota_strategy.planners.search.band import first_sample, on_whole_band, widened
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.costs.protocol import CostOf
from ota_strategy.planners.search.effort import EFFORTS, Effort
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.finish import Outcome, finished
from ota_strategy.planners.search.interference import against_interference
from ota_strategy.planners.search.precoding import alternated_with_precoders
from ota_strategy.planners.search.race import Race
from ota_strategy.planners.search.solver import Solved
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.stand_ins import guiding_problems, narrowed, with_some_noise
from ota_strategy.planners.search.state import Setting, State, best_of
from ota_strategy.planners.search.steps import polished
from ota_strategy.problem import Problem

# A race with a control held is run in full if a quick one comes within this factor of the free one.
_WITHIN_REACH = 1.4
# The second and third of a race are finished too, if their estimates beat the plan by this factor.
_PROMISE = 1.01
# So is the winner of another race whose estimate is within this factor of the plan; or within the
# second, if the estimate is for only some subcarriers or draws.
_NEAR, _NEAR_ON_SAMPLE = 1.02, 1.15
# The share of the effort for each smaller region, and for going on from a plan with less freedom.
_GUIDING_PART, _FREEING_PART = 0.25, 0.25
# The work on beamformer and selection after the last change of other hardware.
_HELD_WORK = 1500


@dataclass(frozen=True)
class Search:
    """A search for the lowest `cost` with so much `effort`; if `robust`, under imperfect CSI."""

    cost: CostOf
    effort: Effort
    robust: bool = False

    def plan(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        held: Setting | None = None,
    ) -> Plan:
        """The best plan found with some controls `held`. `previous` is a warm start."""
        return self.solved(problem, rng, previous, held).plan

    def solved(
        self,
        problem: Problem,
        rng: np.random.Generator,
        previous: Plan | None,
        held: Setting | None = None,
    ) -> Solved:
        """As `plan`, with the plan's cost."""
        if chooses_precoders(problem.channel):
            return alternated_with_precoders(self, problem, rng, previous, held)
        space = Space(problem, self.robust, held)
        if problem.interferers is not None:
            return against_interference(self, space, rng, previous)
        # A matrix is quicker, but it has lost the paths that imperfect CSI is about.
        if space.held and not space.controls and not space.robust:
            positions, controls = space.for_plan({})
            plan, value = self.solved(problem.held_at(positions, controls), rng, previous)
            return Solved(replace(plan, positions=positions, controls=controls), value)
        return self.searched(space, rng, previous)

    def searched(self, space: Space, rng: np.random.Generator, previous: Plan | None) -> Solved:
        """The plan that the kernels find in a space, with any precoders held."""
        problem = space.problem
        if simpler := narrowed(problem) or (space.robust and with_some_noise(problem)):
            plan, value = self.searched(Space(simpler, self.robust, space.held), rng, previous)
            return Solved(problem.verified(plan), value)
        stream = copy.deepcopy(rng) if space.controls else rng
        race = self._raced(space, rng, previous)
        rivals = self._with_less_freedom(race, stream, previous)
        engine, state, record = self._best_finished(race, rivals, previous)
        if isinstance(cost := engine.cost, Objective):
            record["search_trace"] = tuple((work, r + cost.constant) for work, r in race.trace)
        else:
            record["steps"] = race.trace[-1][0]
        state = on_whole_band(engine, state, self.effort.length)
        return Solved(engine.space.plan(state, **record), state.value)

    def part(self, share: float) -> "Search":
        """The search with this share of its effort."""
        return replace(self, effort=self.effort.part(share))

    def _raced(self, space: Space, rng: np.random.Generator, previous: Plan | None) -> Race:
        engine = Engine(first_sample(space), self.cost(space.problem, space.users), rng)
        race = Race(engine, self.effort)
        if stale := _stale(engine, previous):
            race.run_warm(stale)
        else:
            race.run_cold(self._guided_starts(engine))
        return race

    def _guided_starts(self, engine: Engine) -> list[State]:
        """On a wide band or under imperfect CSI, the winners of races that have neither."""
        space, sample, starts = engine.space, engine.sample, []
        if sample.versions == 1 or (sample.shape[0] > 1 and not space.controls):
            return []
        for index, problem in enumerate(guiding_problems(space)):
            guide = self.part(_GUIDING_PART if index else 1)
            narrow = Space(problem, False, space.held)
            best = guide._raced(narrow, engine.rng, None).states[0]
            starts.append(engine.exact(replace(best, setting=space.feasible(best.setting))))
        return starts

    def _with_less_freedom(
        self, race: Race, stream: np.random.Generator, previous: Plan | None
    ) -> list[Race]:
        """The races with controls held that come near this one. It goes on from those that win.

        Each has the random numbers that a search of its own would have, so such a search makes no
        better plan.
        """
        rivals, free = [], race.engine.space
        quick = replace(self, effort=min(EFFORTS[1], self.effort, key=lambda each: each.length))
        for space in free.with_less_freedom():
            rival = quick._raced(space, copy.deepcopy(stream), previous)
            if not rival.states[0].value < _WITHIN_REACH * race.states[0].value:
                continue
            rival = rival if quick == self else self._raced(space, copy.deepcopy(stream), previous)
            if not space.allows((best := rival.states[0]).setting):
                continue
            rivals.append(rival)
            whole = rival.engine.sample.whole_setting(best.setting)
            setting = {name: whole[name] for name in free.controls}
            if best.value < race.states[0].value and free.feasible(setting) is setting:
                race.improve(race.engine.exact(replace(best, setting=setting)), _FREEING_PART)
        return rivals

    def _best_finished(self, race: Race, rivals: list[Race], previous: Plan | None) -> Outcome:
        """The best outcome of the winner, and of every other state that may yet beat it."""
        engine, is_whole = race.engine, race.engine.sample.versions == 1
        best, near = self._finished(engine, race.states[0]), _NEAR if is_whole else _NEAR_ON_SAMPLE
        others = [(engine, state, 1 / _PROMISE) for state in race.states[1:3] if is_whole]
        others += [(rival.engine, rival.states[0], near) for rival in rivals]
        if stale := _stale(engine, previous):
            others.append((engine, stale, 1.0))
        for own, state, factor in others:
            if state.value < factor * best.state.value:
                best = min(best, self._finished(own, state), key=lambda each: each.state.value)
        return best

    def _finished(self, engine: Engine, state: State) -> Outcome:
        if engine.space.controls and engine.sample.field is None and state.value < math.inf:
            state = polished(engine, state)
            state = best_of(state, engine.held(state, round(_HELD_WORK * self.effort.length)))
        return finished(*widened(engine, state, self.effort.length), self.effort.passes)


def _stale(engine: Engine, previous: Plan | None) -> State | None:
    """The last round's plan as a state of this round's problem, or None if it is of no use."""
    if previous is None or (setting := engine.space.carried_over(previous)) is None:
        return None
    if len(previous.beamformers) == len(engine.space.problem.subcarriers):
        state = engine.state_at(setting, previous.beamformers[engine.sample.subcarriers])
    else:
        state = engine.state_at(setting, previous.at_carrier.beamformer)
    return state if state.value < math.inf else None
