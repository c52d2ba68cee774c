"""The base of `ao` and `pso`, which search for a setting of the hardware and then solve it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from channel_sim.arrays import ComplexArray
from channel_sim.channels.precoding import chooses_precoders
from channel_sim.channels.structure import POSITIONS
from channel_sim.schemes.protocol import states_its_error
from ota_strategy.plan import Plan
from ota_strategy.planners.joint import Joint
from ota_strategy.planners.pdd import SearchOptions, search_for_r
from ota_strategy.planners.search.costs.scheme_error import SchemeError
from ota_strategy.planners.search.driver import Search
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.interference import with_milder_interference
from ota_strategy.planners.search.recipes import TABLE
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.starts import optimistic_start, random_starts
from ota_strategy.planners.search.state import Setting, State
from ota_strategy.problem import Problem


class Explored(NamedTuple):
    """The result of `explore`: its best feasible states, the value by step, and why it ended."""

    finalists: list[State]
    trace: list[float]
    stop_reason: str


class ControlSearch(SearchOptions):
    """A planner that minimises r, or the scheme's error if it states one, over the controls."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Explore settings, solve the best ones in full, and return the best plan."""
        search, space = search_for_r(self.effort), Space(problem)
        if states_its_error(problem.scheme):
            search = Search(SchemeError, Joint.at_effort(self.effort).search_effort)
        if not space.controls:
            return search.plan(problem, rng, previous)
        mild = with_milder_interference(space)
        engine = Engine(Sample(mild, [0]), search.cost(mild.problem, mild.users), rng, False)
        starts = []
        if previous and (setting := space.carried_over(previous)) is not None:
            starts = [engine.state_at(setting, previous.beamformer)]
        elif problem.region and problem.region.anchor is not None and POSITIONS in space.controls:
            setting = space.random(rng) | {POSITIONS: problem.region.anchor}
            starts = [optimistic_start(engine, setting)]
        known = engine.held(starts[0]) if starts else None
        finalists, trace, stop_reason = self.explore(engine, known)
        if trace[-1] == math.inf or not engine.sample.at(finalists[0].setting).any():
            positions, controls = space.for_plan(finalists[0].setting)
            beamformer = np.ones(problem.antennas)
            return problem.plan(beamformer, positions, controls=controls, stop_reason="no channel")
        solved = []
        for state in finalists + starts:
            positions, controls = space.for_plan(state.setting)
            held = problem.held_at(positions, controls)
            for start in (held.plan(state.beamformers[0]), None):
                plan, value = search.solved(held, rng, start)
                # The engine's own value knows neither strong interference nor the best precoders.
                if mild is space and not chooses_precoders(problem.channel):
                    value = engine.state_at(state.setting, plan.beamformer).value
                solved.append((value, replace(plan, positions=positions, controls=controls)))
        return replace(
            min(solved, key=lambda pair: pair[0])[1],
            steps=len(trace),
            stop_reason=stop_reason,
            objective_trace=tuple(trace) if problem.noise_power > 0 else (),
            residual_trace=(),
            search_trace=(),
        )

    def explore(self, engine: Engine, known: State | None) -> Explored:
        """Search for good settings. `known` is the state at the present one, if there is one."""
        raise NotImplementedError


def first_states(engine: Engine, settings: list[Setting], work: int) -> list[State]:
    """A state at each setting, from random beamformers. Movable antennas get so much `work`.

    One jump of other hardware may gain much. So there the starts select more users than they now
    serve well, and get no work that would drop those again.
    """
    if not engine.space.problem.controls:
        return [engine.held(optimistic_start(engine, each), work, True) for each in settings]
    return [engine.held(each, 0, True) for each in random_starts(engine, settings, TABLE.hope)]


def quick_solve(engine: Engine, setting: Setting, weights: ComplexArray, work: int) -> State:
    """The state at any setting, allowed or not, after so much work from these weights."""
    return engine.held(engine.state_at(setting, weights), work, is_rough=True)
