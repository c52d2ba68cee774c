"""The steps of `ao` and `pso` on any hardware's controls."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.channels.structure import POSITIONS
from ota_strategy.plan import Plan
from ota_strategy.planners.controls.goals import Goal, Objective
from ota_strategy.planners.controls.search import Search
from ota_strategy.planners.controls.space import Space, State
from ota_strategy.planners.joint import Joint
from ota_strategy.planners.joint.control_goal import StatedError
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.problem import Problem

# A particle's speed limit, as a share of each coordinate's range.
_MAX_SPEED = 0.2


def goal_of(problem: Problem, options: SearchOptions, rng: np.random.Generator) -> Goal:
    """For a baseline: the scheme's error if the problem's scheme states one, and otherwise r.

    Settling holds the controls, since the baseline moves them in its own way.
    """
    error, space = SchemeError.of(problem), Space(problem)
    goal = (
        Objective(space, options.search, rng)
        if error is None
        else StatedError(space, Joint.at_effort(options.effort).plan, rng, error)
    )
    goal.descends = False
    return goal


def first_states(
    goal: Goal, previous: Plan | None, count: int, rng: np.random.Generator
) -> list[State]:
    """The last plan's state if it is of use, and random ones: `count` in all, each settled."""
    setting, states = goal.space.carried_over(previous), []
    if previous is not None and setting is not None:
        states.append(goal.start(setting, previous.beamformer))
    states += [goal.start(goal.space.random(rng)) for _ in range(count - len(states))]
    for state in states:
        goal.settle(state)
    return states


def best_plan(goal: Goal, states: list[State], trace: list[float], stop_reason: str) -> Plan:
    """The best plan that a full solve makes of any of the states, with the planner's record."""
    plans = []
    for state in states:
        state.setting = goal.space.feasible(state.setting)
        plans.append(goal.solved(state))
    return replace(
        min(plans, key=goal.value),
        steps=len(trace),
        stop_reason=stop_reason,
        objective_trace=tuple(trace) if goal.space.problem.noise_power > 0 else (),
        residual_trace=(),
        search_trace=(),
    )


class Alternation(NamedTuple):
    """Where alternating optimisation ended, the value after each step, and why it ended."""

    state: State
    trace: list[float]
    stop_reason: str


def alternated(
    goal: Goal, state: State, max_steps: int, tolerance: float, rng: np.random.Generator
) -> Alternation:
    """Move each element to its best place and solve for the rest, until that gains too little."""
    search, trace = Search(goal, rng, starts=0, work=0), []
    for _ in range(max_steps):
        before, moved = state.value, search.swept(state)
        state = moved if moved.value < before else state
        trace.append(state.value)
        if not state.value < (1 - tolerance) * before:
            return Alternation(state, trace, "converged")
    return Alternation(state, trace, "step limit")


class Particle(NamedTuple):
    """A state for `pso`, with all its controls' coordinates as one vector."""

    positions: FloatArray
    value: float
    state: State


class Particles:
    """Turns states into particles, and a swarm's places into states."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._controls = goal, goal.space.controls
        spans = {}
        for name, control in self._controls.items():
            low, high = control.limits(control.plain)
            spans[name] = np.ones(low.shape) if name == POSITIONS else _MAX_SPEED * (high - low)
        self._shapes = {name: span.shape for name, span in spans.items()}
        self.max_speeds = np.concatenate([span.ravel() for span in spans.values()])

    def of(self, state: State) -> Particle:
        """The particle of a settled state."""
        parts = [each.coordinates(state.setting[name]) for name, each in self._controls.items()]
        return Particle(np.concatenate([part.ravel() for part in parts]), state.value, state)

    def visit(self, place: FloatArray, *guides: Particle) -> tuple[Particle, int]:
        """Keep `place` within the limits, and settle there from the nearest guide's draft."""
        nearer = min(guides, key=lambda guide: np.square(guide.positions - place).sum())
        state, start = nearer.state.copy(), 0
        for name, control in self._controls.items():
            part = place[start : (start := start + math.prod(self._shapes[name]))]
            part = part.reshape(self._shapes[name])
            part[...] = np.clip(part, *control.limits(part))
            state.setting[name] = control.nearest(part)
        if not self._goal.space.allows(state.setting):
            return Particle(place.copy(), math.inf, state), 0
        state.channels = self._goal.space.at(state.setting)
        self._goal.settle(state)
        return Particle(place.copy(), state.value, state), 0
