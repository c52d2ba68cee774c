"""A search against interferers: choose the setting on a milder problem, and then solve it exactly.

A strong interferer leaves a narrow valley, in which no descent gets far. But nulling it costs
nearly the same however strong it is. So the setting is searched for with each interferer's power
capped, and the beamformer is then solved on the whitened channel.

If the interferers fill every dimension, some of their power passes any beamformer, and the setting
decides how much. The milder problem then has more noise, which is lowered in stages.
"""

import copy
from dataclasses import replace

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels import Controls
from ota_strategy.plan import Plan
from ota_strategy.planners.search.solver import Solved, Solver, lowest
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.whitened import Whitened

# The positions and the other controls, as a plan has them.
_Held = tuple[FloatArray | None, Controls]

# In the milder problem, no interferer's P_j ||g_j||^2 is above this times the typical noise floor.
_CAP = 30.0
# In each of at most so many stages, its noise is at least this factor below the last floor found.
_STAGES, _DEPTH = 3, 30.0
_TYPICAL_SETTINGS = 4


def against_interference(
    search: Solver, space: Space, rng: np.random.Generator, previous: Plan | None
) -> Solved:
    """The best of the settings that milder problems lead to, and of the default configuration."""
    if not space.controls:
        return _solved_at(search, space, space.for_plan({}), rng, previous)
    found = [
        against_interference(search, resting, copy.deepcopy(rng), previous)
        for resting in space.with_less_freedom()
        if not resting.controls and resting.allows({})
    ]
    floor = typical = _typical_floor(space)
    start, least = previous, space.problem.noise_power
    for _ in range(_STAGES):
        mild = _milder(space, floor, typical)
        start = search.searched(mild, rng, start).plan
        setting = start.positions, start.controls
        found.append(_solved_at(search, space, setting, rng, start))
        if mild.problem.noise_power == least:
            break
        start, floor = found[-1].plan, min(_noise_floor(space, setting), floor / _DEPTH)
    return lowest(*found)


def with_milder_interference(space: Space) -> Space:
    """The space of the milder problem at a typical noise floor; itself without interference."""
    if space.problem.interferers is None:
        return space
    floor = _typical_floor(space)
    return _milder(space, floor, floor)


def _solved_at(
    search: Solver, space: Space, setting: _Held, rng: np.random.Generator, previous: Plan | None
) -> Solved:
    held = Whitened(space.problem, *setting, space.robust)
    plan, value = search.solved(held.problem, rng, previous)
    return Solved(held.restored(plan), value)


def _milder(space: Space, floor: float, typical: float) -> Space:
    """The space with a noise below a `floor`, and no interferer far above the `typical` one."""
    problem, (positions, controls) = space.problem, _typical_settings(space)[0]
    assert problem.interferers is not None
    received = np.square(np.abs(problem.interferers.amplitudes(positions, controls, None)))
    excess = np.maximum(received.sum(axis=2).mean(axis=0) / (_CAP * typical), 1)
    others = replace(problem.interferers, powers=problem.interferers.powers / excess)
    noise = max(problem.noise_power, floor / _DEPTH)
    return Space(replace(problem, noise_power=noise, interferers=others), space.robust, space.held)


def _noise_floor(space: Space, setting: _Held) -> float:
    """The least noise and interference in watts that any beamformer lets through at a setting."""
    problem = space.problem
    assert problem.interferers is not None
    errors = problem.uncertainty if space.robust else None
    sizes = np.linalg.svdvals(problem.interferers.amplitudes(*setting, errors))
    has_null = sizes.shape[1] < problem.antennas
    return problem.noise_power + (0.0 if has_null else float(np.square(sizes[:, -1]).mean()))


def _typical_floor(space: Space) -> float:
    floors = [_noise_floor(space, setting) for setting in _typical_settings(space)]
    return float(np.mean(floors))


def _typical_settings(space: Space) -> list[_Held]:
    """Random positions and controls, which leave the planner's own stream as it is."""
    rng = np.random.default_rng(0)
    return [space.for_plan(space.random(rng)) for _ in range(_TYPICAL_SETTINGS)]
