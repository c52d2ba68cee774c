"""User selection by Gibbs sampling on the fixed array, with the phases of a surface."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.channels import Controls, of_users
from channel_sim.channels.derived import declares
from ota_strategy.plan import Plan
from ota_strategy.planners.kernels.state import BoolArray
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.planners.pdd.held import settled
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.problem import Problem

if TYPE_CHECKING:
    from ota_strategy.planners.controls.goals import Goal

# Evaluations spent on annealing the beamformer of a neighbouring selection, and of a drawn one.
_WORK, _DRAWN_WORK = 0, 500


class _Scored(NamedTuple):
    objective: float
    selected: BoolArray
    beamformer: ComplexArray
    # With a surface, the state that holds the phases.
    state: Any = None


class GibbsSampling(SearchOptions):
    """The planner `gibbs`, after Liu, Yuan and Zhang (arXiv 2011.10282).

    Each step scores the selection and every change of one user, and draws one of them with odds
    exp(-r / beta). The first selection is the best prefix of the strongest users. With a surface,
    each selection gets its own phases. Any other hardware keeps its plain setting.

    Parameters
    ----------
    steps
        The number of draws.
    temperature, cooling
        The first beta as a share of the start's r, and its factor after each draw.
    effort
        As for `pdd`, in the search for the final beamformer.
    """

    steps: int = Field(default=50, ge=1, le=100_000)
    temperature: float = Field(default=0.1, gt=0, le=1e6)
    cooling: float = Field(default=0.9, gt=0, le=1)
    ignored_settings: ClassVar[dict[str, str]] = ON_FIXED_ARRAY

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Sample selections, and solve the beamformer of the best one in full."""
        if "phases" in problem.controls and declares(problem.channel, "waves"):
            return self._with_phases(problem, rng)
        positions = problem.fixed_layout()
        channels = problem.scaled_channel.at(positions)
        heard = np.flatnonzero(np.linalg.norm(channels, axis=1))
        if len(heard) == 0:
            return problem.plan(np.ones(problem.antennas), positions, stop_reason="no channel")
        if problem.noise_power == 0:
            held = problem.held_at(positions)
            return replace(self.search(held, rng, None, everyone=True), positions=positions)
        best, trace = self._sample(_Scorer(channels[heard], problem.shares[heard], rng), rng)
        return self._finished(problem, (positions, {}), heard, best, trace, rng)

    def _with_phases(self, problem: Problem, rng: np.random.Generator) -> Plan:
        """The plan when each selection is scored with its own phases, as well as its beamformer."""
        from ota_strategy.planners.controls.goals import Objective
        from ota_strategy.planners.controls.space import Space

        space = Space(problem)
        scorer = _PhaseScorer(Objective(space, self.search, rng, everyone=True), rng)
        if problem.noise_power == 0:
            best = scorer.solved(np.ones(len(space.users), bool), None, 0)
            trace: list[float] = []
        else:
            best, trace = self._sample(scorer, rng)
        setting = space.for_plan(space.feasible(best.state.setting))
        return self._finished(problem, setting, space.users, best, trace, rng)

    def _finished(
        self,
        problem: Problem,
        setting: tuple[FloatArray | None, Controls],
        heard: IntArray,
        best: _Scored,
        trace: list[float],
        rng: np.random.Generator,
    ) -> Plan:
        """The plan with the max-min beamformer of the `best` selection among the `heard` users."""
        held, users = problem.held_at(*setting), heard[best.selected]
        limits = np.broadcast_to(held.max_power, held.users)[users]
        channel = of_users(held.channel, users)
        chosen = Problem(held.samples[users], channel, held.antennas, held.noise_power, limits)
        final = self.search(chosen, rng, chosen.plan(best.beamformer), everyone=True)
        return problem.plan(
            final.beamformer,
            setting[0],
            controls=setting[1],
            steps=self.steps,
            stop_reason="step limit",
            objective_trace=tuple(trace),
        )

    def _sample(self, scorer: "_Scorer", rng: np.random.Generator) -> tuple[_Scored, list[float]]:
        """The best selection that was scored, and the lowest r after each draw."""
        best = current = scorer.improved(scorer.best_prefix())
        beta, trace = self.temperature * current.objective, []
        for _ in range(self.steps):
            choices = [current, *scorer.neighbours(current)]
            values = np.array([choice.objective for choice in choices])
            # Subtracting Gumbel noise draws with odds exp(-r / beta), and cannot overflow.
            drawn = np.argmin(values - beta * rng.gumbel(size=len(values)))
            current = scorer.improved(choices[drawn])
            best = min(best, current, choices[values.argmin()], key=lambda each: each.objective)
            trace.append(best.objective)
            beta *= self.cooling
        return best, trace


class _Scorer:
    """Computes r for selections, each with its max-min beamformer, and remembers the results."""

    def __init__(self, channels: ComplexArray, shares: FloatArray, rng: np.random.Generator):
        self._channels, self._shares, self._rng = channels, shares, rng
        self._known: dict[bytes, _Scored] = {}

    def best_prefix(self) -> _Scored:
        order = np.argsort(-np.linalg.norm(self._channels, axis=1), kind="stable")
        ranks, prefixes, last = np.argsort(order), [], None
        for size in range(1, len(order) + 1):
            prefixes.append(last := self._best_known(ranks < size, last, _DRAWN_WORK // 5))
        return min(prefixes, key=lambda each: each.objective)

    def neighbours(self, current: _Scored) -> list[_Scored]:
        found = []
        for user in range(len(self._shares)):
            flipped = current.selected.copy()
            flipped[user] ^= True
            if flipped.any():
                known = self._known.get(flipped.tobytes())
                found.append(known or self._best_known(flipped, current, _WORK))
        return found

    def improved(self, scored: _Scored) -> _Scored:
        return self._best_known(scored.selected, scored, _DRAWN_WORK)

    def solved(self, selected: BoolArray, start: _Scored | None, work: int) -> _Scored:
        shares, channels = self._shares[selected], self._channels[selected]
        beamformer = start.beamformer if start else None
        found = settled(channels, shares, beamformer, self._rng, work=work, everyone=True)
        return _Scored(4 * (1 - shares.sum()) ** 2 + found.estimate, selected, found.beamformer)

    def _best_known(self, selected: BoolArray, start: _Scored | None, work: int) -> _Scored:
        scored = self.solved(selected, start, work)
        known = self._known.get(key := selected.tobytes())
        self._known[key] = known if known and known.objective < scored.objective else scored
        return self._known[key]


class _PhaseScorer(_Scorer):
    """Scores each selection after one descent over the beamformer and a surface's phases."""

    def __init__(self, goal: "Goal", rng: np.random.Generator) -> None:
        self._goal, (problem, users) = goal, (goal.space.problem, goal.space.users)
        self._first = goal.start(goal.space.random(rng))
        channels = self._first.channels * problem.scales[users, None]
        super().__init__(channels, problem.shares[users], rng)

    def solved(self, selected: BoolArray, start: _Scored | None, work: int) -> _Scored:
        state = (start.state if start else self._first).copy()
        state.draft.selected[:] = selected
        state.draft.multipliers[~selected] = 0
        self._goal.settle(state)
        value = 4 * (1 - self._shares[selected].sum()) ** 2 + state.value
        return _Scored(value, selected, state.draft.weights, state)
