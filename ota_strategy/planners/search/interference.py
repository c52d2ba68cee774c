"""A search against interferers: choose the setting on a milder problem, and then solve it exactly.

A strong interferer leaves a narrow valley, in which no descent gets far. But nulling it costs
nearly the same however strong it is. So the setting is searched for with each interferer's power
capped, and the beamformer is then solved on the whitened channel.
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

# In the milder problem, no interferer's P_j ||g_j||^2 is more than this times the noise.
_CAP = 30.0
# If they fill every dimension, the noise and the cap lie this factor below and above the floor.
_DEPTH = 10.0
# The search goes on while the noise floor falls by this factor, and at most so many times.
_FLOOR_STEP, _MOST_FLOORS = 3.0, 4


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
    # Where the interferers fill every dimension, the setting decides how much can be nulled.
    floor, start = _noise_floor(space, *_typical_setting(space)), previous
    for _ in range(_MOST_FLOORS):
        start = search.searched(_milder(space, floor), rng, start).plan
        found.append(_solved_at(search, space, (start.positions, start.controls), rng, start))
        floor, last = _noise_floor(space, start.positions, start.controls), floor
        if floor > last / _FLOOR_STEP:
            break
    return lowest(*found)


def with_milder_interference(space: Space) -> Space:
    """The space of the milder problem at a typical noise floor; itself without interference."""
    if space.problem.interferers is None:
        return space
    return _milder(space, _noise_floor(space, *_typical_setting(space)))


def _solved_at(
    search: Solver,
    space: Space,
    setting: tuple[FloatArray | None, Controls],
    rng: np.random.Generator,
    previous: Plan | None,
) -> Solved:
    held = Whitened(space.problem, *setting, space.robust)
    plan, value = search.solved(held.problem, rng, previous)
    return Solved(held.restored(plan), value)


def _noise_floor(space: Space, positions: FloatArray | None, controls: Controls) -> float:
    """The least noise and interference in watts that any beamformer lets through at a setting."""
    problem = space.problem
    assert problem.interferers is not None
    errors = problem.uncertainty if space.robust else None
    sizes = np.linalg.svdvals(problem.interferers.amplitudes(positions, controls, errors))
    has_null = sizes.shape[1] < problem.antennas
    return problem.noise_power + (0.0 if has_null else float(np.square(sizes[:, -1]).mean()))


def _milder(space: Space, floor: float) -> Space:
    """The space with a noise not far below this `floor` in watts, and no interferer far above."""
    problem, (positions, controls) = space.problem, _typical_setting(space)
    assert problem.interferers is not None
    noise = max(problem.noise_power, floor / _DEPTH)
    received = np.square(np.abs(problem.interferers.amplitudes(positions, controls, None)))
    excess = received.sum(axis=2).mean(axis=0) / max(_CAP * noise, _DEPTH * floor)
    others = replace(problem.interferers, powers=problem.interferers.powers / np.maximum(excess, 1))
    return Space(replace(problem, noise_power=noise, interferers=others), space.robust, space.held)


def _typical_setting(space: Space) -> tuple[FloatArray | None, Controls]:
    """Random positions and controls, which leave the planner's own stream as it is."""
    return space.for_plan(space.random(np.random.default_rng(0)))
