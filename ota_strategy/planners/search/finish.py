"""Takes a state to an exact local optimum at an allowed setting: by PDD for r, or else by SciPy."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from channel_sim.channels.structure import POSITIONS
from channel_sim.geometry import Region
from ota_strategy.planners.decomposition.blocks import Split
from ota_strategy.planners.decomposition.loops import MAX_STEPS, TOLERANCE, decompose
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.costs.smooth import SmoothCost
from ota_strategy.planners.search.engine import Engine, draft_of
from ota_strategy.planners.search.models.views import field_view, matrix_view
from ota_strategy.planners.search.state import State, best_of

# The first kappa is small, because PDD should stay near the optimum that the search has found.
_SOFTNESS = 0.3
# The weights of the layout's penalty. The soft one lets an antenna squeeze in between others.
_SOFT, _HARD = 100.0, 30_000.0
_DESCENT_STEPS = 60
NO_PDD = "search ended; PDD is not defined under imperfect CSI"


class Outcome(NamedTuple):
    """A state with its exact cost on the `engine`'s sample, and the fields of its plan's record."""

    engine: Engine
    state: State
    record: dict[str, Any]


def finished(engine: Engine, state: State, passes: int = 1) -> Outcome:
    """The state solved in full. It is no worse than the state is at the nearest allowed setting."""
    if engine.sample.interferers:
        # Only its setting will be kept. The beamformer is then solved on the whitened channel.
        state = engine.exact(replace(state, setting=engine.space.feasible(state.setting)))
        return Outcome(engine, best_of(state, engine.held(state)), {})
    if isinstance(engine.cost, SmoothCost):
        return _descended(engine, engine.cost, state)
    state = replace(state, setting=engine.space.feasible(state.setting))
    if engine.space.robust:
        return Outcome(engine, engine.exact(state), {"stop_reason": NO_PDD})
    return decomposed(engine, state, passes)


def with_held_choices(engine: Engine, state: State) -> State:
    """The state after PDD on its beamformers alone, where that is defined."""
    if isinstance(engine.cost, SmoothCost) or engine.space.robust or engine.sample.interferers:
        return state
    return decomposed(engine, state, keeps=True).state


def _moving_region(engine: Engine, state: State) -> Region | None:
    """The antennas' region, if they are free to move there on a field response."""
    space, region = engine.space, engine.space.problem.region
    if engine.sample.field is None or POSITIONS not in space.controls or region is None:
        return None
    return None if engine.sample.is_large else region


def decomposed(
    engine: Engine, state: State, passes: int = 1, softness: float = _SOFTNESS, keeps: bool = False
) -> Outcome:
    """Run PDD from a state with an allowed setting. It holds all controls but the positions.

    If it `keeps` the choices that all subcarriers share, it holds those and the selection too.
    """
    sample, cost, region = engine.sample, engine.cost, _moving_region(engine, state)
    assert isinstance(cost, Objective)
    channels = sample.normalised(sample.at(state.setting))
    # The fixed array may break the spacing rule, and PDD's steps keep to the rule from the start.
    moves = region is not None and not keeps and region.violation(state.setting[POSITIONS]) is None
    view = field_view(sample, state.setting, with_users=False) if moves else matrix_view(channels)
    targets = cost.aim(state, sample.norms).targets
    # PDD selects by r. Under a limit it lowers the noise of the users who are selected.
    targets = targets._replace(selects=cost.selects and not (keeps or targets.limit))
    draft = draft_of(view, state.weights, state.selected, state.multipliers)
    trace = np.zeros((MAX_STEPS, 2))
    split = Split.at(channels[:, 0].astype(np.complex64))
    best = engine.exact(state, keeps)
    for _ in range(passes):
        steps = decompose(view.model, targets, draft, split, softness, trace)
        setting = state.setting | {name: value.copy() for name, value in view.read(draft).items()}
        best = best_of(engine.state_at(setting, draft.weights, draft.selected, keeps), best)
    objectives, residuals = trace[:steps].T
    reason = "converged" if residuals[-1] < TOLERANCE else "step limit"
    if held := [name for name in engine.space.controls if name != POSITIONS or not moves]:
        reason += f", with {' and '.join(held)} held"
    record = {
        "steps": steps,
        "stop_reason": reason,
        "objective_trace": tuple((objectives + cost.constant).tolist()),
        "residual_trace": tuple(residuals.tolist()),
    }
    return Outcome(engine, best, record)


def _descended(engine: Engine, cost: SmoothCost, state: State) -> Outcome:
    # SciPy's optimisers are slow to load, and a plan for r does without them.
    from ota_strategy.planners.search.descent import Landscape, descended, with_margin

    def step(start: State, region: Region | None = None, stiffness: float = 0.0) -> State:
        landscape = Landscape(engine.sample, cost, start, region, stiffness)
        steps = _DESCENT_STEPS if engine.sample.versions == 1 else _DESCENT_STEPS // 4
        return engine.state_at(*descended(landscape, steps))

    best = engine.state_at(engine.space.feasible(state.setting), state.weights)
    if (region := _moving_region(engine, state)) and state.value < math.inf:
        moved = step(step(state, region, _SOFT), with_margin(region), _HARD)
        layout = region.project(replace(region, anchor=None).project(moved.setting[POSITIONS]))
        best = best_of(best, engine.state_at(best.setting | {POSITIONS: layout}, moved.weights))
    best = best_of(best, step(best)) if best.value < math.inf else best
    return Outcome(engine, best, {"stop_reason": cost.described(best.value)})
