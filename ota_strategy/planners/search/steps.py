"""One step of annealing, or of a greedy sweep: which control changes, in which views, how long."""

import math
from dataclasses import replace

from ota_strategy.planners.kernels.annealing import MIN_GAIN
from ota_strategy.planners.kernels.moves import RELOCATE, SWEEP
from ota_strategy.planners.search.engine import DESCENT, Engine
from ota_strategy.planners.search.jumps import jumped
from ota_strategy.planners.search.models.parts import Part
from ota_strategy.planners.search.state import State, best_of

# A batch is this long if its view must be checked, or if other views and controls take turns.
_SHORT_BATCH, _SHARED_BATCH = 100, 1500
# So often, a control with two views starts in the first. A batch in a table is then this long.
_LEADING_ODDS, _LEADING_BATCH = 0.75, 1000
# A descent on a view that is not exact is repeated if it ends within this share of the ceiling.
_LENIENCE = 0.04
# So often, the search turns to a control at random. Otherwise it keeps to the last, whose table
# then still holds. So often, it makes a single move of that control, which all the others answer.
_TURNING_ODDS, _ANSWERED_ODDS = 0.15, 0.5
# On a wide band, so many batches are single moves. One that ends within this share of the ceiling
# is followed by work on the subcarriers one by one, for this share of its own.
_SINGLE_ODDS, _WIDE_LENIENCE, _SUBCARRIER_PART = 0.85, 0.08, 0.4
# A jump moves up to so many elements. So often it is greedy, and so often the controls rest.
_MAX_JUMPING, _GREEDY_ODDS, _RESTING_ODDS = 3, 0.25, 0.2
_MAX_SWEEPS = 20


class Steps:
    """The trials that annealing on an engine accepts or rejects."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._rng, self._part = engine, engine.rng, engine.parts[0]

    def tried(self, state: State, work: int, heat: float, ceiling: float) -> State:
        """The state after one batch. Annealing has so much `work` left to cool from this `heat`.

        The value of a state above the `ceiling` may be a rough one, or infinite.
        """
        engine, rng, parts = self._engine, self._rng, self._engine.parts
        if len(parts) > 1 and rng.random() < _TURNING_ODDS:
            self._part = parts[rng.integers(len(parts))]
        if len(parts) > 1 and rng.random() < _ANSWERED_ODDS:
            trial = self._moved(state, 0, heat, math.inf)
            others = [part for part in parts if part is not self._part]
            return swept(engine, trial, others) if trial.value < math.inf else trial
        if engine.sample.shape[0] == 1:
            return self._moved(state, work, heat, ceiling)
        # A move leaves some subcarriers in poor local optima, which may hide that it is a good one.
        length = 0 if rng.random() < _SINGLE_ODDS else min(work, _SHARED_BATCH)
        trial = self._moved(state, length, heat, limit := ceiling * (1 + _WIDE_LENIENCE))
        if not trial.value < limit:
            return trial
        length = max(round(_SUBCARRIER_PART * length), _SHORT_BATCH)
        return best_of(trial, engine.per_subcarrier(trial, length))

    def _moved(self, state: State, work: int, heat: float, ceiling: float) -> State:
        """A batch for the present control. With no `work`, it is a single move."""
        engine, rng, part = self._engine, self._rng, self._part
        if part.jump_odds and rng.random() < part.jump_odds:
            return self._jumped(state, ceiling)
        has_two = len(part.views) > 1
        if has_two and (work or not part.is_discrete) and rng.random() < _LEADING_ODDS:
            if part.is_discrete:
                return self._rounded(state, heat, ceiling)
            return self._jumped_and_descended(state, heat, ceiling)
        view = part.views[-1](state.setting)
        length = _SHARED_BATCH if has_two or len(engine.parts) > 1 or part.jump_odds else work
        length = min(length if view.is_exact else _SHORT_BATCH, work)
        batch = engine.batch(view, length, heat, heat * (1 - length / max(work, 1)))
        if not work:
            batch = batch._replace(first=int(rng.choice(batch.menu)), ceiling=ceiling)
        return engine.checked(view, state, batch, ceiling)

    def _rounded(self, state: State, heat: float, ceiling: float) -> State:
        """A move of a discrete control as if it were continuous, then rounding and its table."""
        engine, (gradients, table) = self._engine, self._part.views
        view = gradients(state.setting)
        move = int(self._rng.choice(engine.batch(view, 0).menu))
        trial = engine.run(view, state, DESCENT._replace(first=move))
        trial = replace(trial, setting=engine.space.feasible(trial.setting))
        view = table(trial.setting)
        batch = engine.batch(view, _SHARED_BATCH, heat)._replace(first=SWEEP)
        return engine.checked(view, trial, batch, ceiling)

    def _jumped_and_descended(self, state: State, heat: float, ceiling: float) -> State:
        """Jumps of a continuous control in its table, and then a descent on its gradients."""
        engine, (table, gradients) = self._engine, self._part.views
        view = table(state.setting)
        batch = engine.batch(view, _LEADING_BATCH, heat)
        jump = int(self._rng.choice(batch.menu[batch.menu >= RELOCATE]))
        trial = engine.run(view, state, batch._replace(first=jump))
        for lenience in (2 * _LENIENCE, _LENIENCE):
            batch = DESCENT._replace(ceiling=ceiling * (1 + lenience))
            trial = engine.checked(gradients(trial.setting), trial, batch, batch.ceiling)
            if not ceiling <= trial.value < ceiling * (1 + _LENIENCE):
                break
        return trial

    def _jumped(self, state: State, ceiling: float) -> State:
        engine, rng, name = self._engine, self._rng, self._part.name
        if rng.random() < _RESTING_ODDS:
            return engine.held(state, _SHORT_BATCH)
        count, is_greedy = 1 + int(rng.integers(_MAX_JUMPING)), rng.random() < _GREEDY_ODDS
        setting = jumped(engine.sample, engine.cost, state, name, count, is_greedy, rng)
        return engine.held(replace(state, setting=setting), 0, True, ceiling)


def swept(engine: Engine, state: State, parts: list[Part]) -> State:
    """The state after each element of the parts has taken its best place, if that is no worse."""
    for part in parts:
        for view_at in part.views[-1:]:
            view = view_at(state.setting)
            batch = DESCENT._replace(first=SWEEP if view.model.tables.any() else 0)
            state = best_of(state, engine.checked(view, state, batch))
        if part.jump_odds:
            setting = jumped(engine.sample, engine.cost, state, part.name, None, True, engine.rng)
            state = best_of(state, engine.held(replace(state, setting=setting), 0, True))
    return state


def polished(engine: Engine, state: State) -> State:
    """The state after sweeps over all controls, for as long as they gain."""
    for _ in range(_MAX_SWEEPS):
        state, last = swept(engine, state, engine.parts), state
        if not state.value < (1 - MIN_GAIN) * last.value:
            break
    return state
