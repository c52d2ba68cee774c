"""A race sees only some subcarriers and draws. This carries its winner over to all of them."""

import numpy as np

from channel_sim.rows import Arrivals
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.finish import with_held_choices
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.state import State, best_of

# A race is run on so many subcarriers, and on so many versions of the channel in all.
_FIRST_SUBCARRIERS, _FIRST_VERSIONS, _LEAST_DRAWS = 16, 32, 8
# Its winner is solved on so many subcarriers at a time; at the default effort, with this much work
# on each.
_LAST_SUBCARRIERS, _LAST_WORK = 64, 300


def first_sample(space: Space) -> Sample:
    """The sample on which a race is run."""
    chosen = _spread_evenly(space, _FIRST_SUBCARRIERS)
    return Sample(space, chosen, max(_FIRST_VERSIONS // len(chosen), _LEAST_DRAWS))


def widened(engine: Engine, state: State, length: float) -> tuple[Engine, State]:
    """An engine with all draws and more subcarriers, if there are any, and the state there."""
    if engine.sample.versions == 1:
        return engine, state
    subcarriers = _spread_evenly(engine.space, _LAST_SUBCARRIERS)
    wider, state = _taken_over(engine, state, subcarriers, length)
    has_more = wider.sample.shape[0] > engine.sample.shape[0]
    if has_more and engine.space.controls and not wider.sample.is_large:
        state = best_of(state, wider.local_optimum(state))
    return wider, state


def on_whole_band(engine: Engine, state: State, length: float) -> State:
    """A finished state with every subcarrier. Those that its sample lacks are solved in blocks."""
    indices, blocks = range(len(engine.space.problem.subcarriers)), []
    if len(indices) <= engine.sample.shape[0]:
        return state
    for first in indices[::_LAST_SUBCARRIERS]:
        subcarriers = list(indices[first : first + _LAST_SUBCARRIERS])
        block, part = _taken_over(engine, state, subcarriers, length, keeps=True)
        beamformers = with_held_choices(block, part).beamformers
        beamformers = beamformers / block.sample.noise_levels(part.setting, beamformers)
        blocks.append((beamformers, *block.sample.arrivals(part.setting, beamformers)))
    beamformers, means, spreads = map(np.concatenate, zip(*blocks, strict=True))
    return engine.cost.at(state.setting, beamformers, Arrivals(means, spreads), state.selected)


def _taken_over(
    source: Engine, state: State, subcarriers: list[int], length: float, keeps: bool = False
) -> tuple[Engine, State]:
    """An engine for these subcarriers, and the state there, from the nearest beamformers.

    If it `keeps` the selection, no user joins or leaves for these subcarriers alone.
    """
    engine = Engine(Sample(source.space, subcarriers), source.cost, source.rng)
    nearest = np.abs(np.subtract.outer(subcarriers, source.sample.subcarriers)).argmin(axis=1)
    setting = source.space.feasible(state.setting)
    start = engine.state_at(setting, state.weights[nearest], state.selected, keeps=True)
    if not source.space.problem.subcarriers:
        return engine, best_of(start, engine.exact(engine.held(start)))
    return engine, engine.per_subcarrier(start, round(_LAST_WORK * length), keeps)


def _spread_evenly(space: Space, most: int) -> list[int]:
    """At most so many of the subcarriers, each in the middle of an equal part of the band."""
    count = len(space.problem.subcarriers) or 1
    parts = min(count, most)
    return [(2 * part + 1) * count // (2 * parts) for part in range(parts)]
