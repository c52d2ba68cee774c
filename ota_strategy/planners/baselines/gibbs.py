"""User selection by Gibbs sampling on the fixed array, with the phases of a surface."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from channel_sim.channels.derived import declares
from channel_sim.controls.control import Value
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.planners.protocol import ON_FIXED_ARRAY
from ota_strategy.planners.search.costs.objective import Objective
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.interference import with_milder_interference
from ota_strategy.planners.search.models.parts import held_view
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.space import Space
from ota_strategy.planners.search.state import State, best_of
from ota_strategy.planners.warm_start import whole_setting
from ota_strategy.problem import Problem

# Evaluations spent on annealing the beamformer of a first selection, and of a drawn one.
_FIRST_WORK, _DRAWN_WORK = 100, 500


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
        held = whole_setting(problem, problem.fixed_layout())
        if declares(problem.channel, "waves"):
            held.pop("phases", None)
        elif not problem.channels_at(problem.fixed_layout()).any():
            return problem.plan(
                np.ones(problem.antennas), problem.fixed_layout(), stop_reason="no channel"
            )
        space = with_milder_interference(Space(problem, held=held))
        cost = Objective(space.problem, space.users, everyone=True)
        scorer = _Scorer(Engine(Sample(space, [0]), cost, rng))
        best, trace = self._sampled(scorer, rng) if problem.noise_power else (scorer.everyone(), [])
        positions, controls = space.for_plan(space.feasible(best.setting))
        matrix, users = problem.held_at(positions, controls), space.users[best.selected]
        chosen = replace(matrix.of_users(users), scheme=None, class_shares=None, distortion=0.0)
        final = self.search(chosen, rng, chosen.plan(best.beamformers[0]), everyone=True)
        record = {"steps": self.steps, "stop_reason": "step limit", "objective_trace": tuple(trace)}
        return problem.plan(final.beamformer, positions, controls=controls, **record)  # type: ignore[arg-type]

    def _sampled(self, scorer: "_Scorer", rng: np.random.Generator) -> tuple[State, list[float]]:
        """The best selection that was scored, and the lowest r after each draw."""
        best = current = scorer.improved(scorer.best_prefix())
        beta, trace = self.temperature * current.value, []
        for _ in range(self.steps):
            choices = [current, *scorer.neighbours(current)]
            values = np.array([choice.value for choice in choices])
            # Subtracting Gumbel noise draws with odds exp(-r / beta), and cannot overflow.
            drawn = np.argmin(values - beta * rng.gumbel(size=len(values)))
            current = scorer.improved(choices[drawn])
            best = best_of(best, current, choices[values.argmin()])
            trace.append(best.value)
            beta *= self.cooling
        return best, trace


class _Scorer:
    """Computes r for selections, each with its max-min beamformer and phases, and keeps them."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._known, space = engine, dict[bytes, State](), engine.space
        self._shares, setting = space.problem.shares[space.users], space.random(engine.rng)
        channels = engine.sample.at(setting)[0, 0, : engine.sample.users]
        self._strengths = np.linalg.norm(channels, axis=1)
        self._first = engine.state_at(setting, channels[self._strengths.argmax()])

    def everyone(self) -> State:
        return self._solved(self._strengths > 0, self._first, 0)

    def best_prefix(self) -> State:
        ranks = np.argsort(np.argsort(-self._strengths, kind="stable"))
        last, prefixes = self._first, []
        for size in range(1, np.count_nonzero(self._strengths) + 1):
            prefixes.append(last := self._solved(ranks < size, last, _FIRST_WORK))
        return best_of(*prefixes)

    def neighbours(self, current: State) -> list[State]:
        flipped = (current.selected ^ flip for flip in np.eye(len(self._shares), dtype=bool))
        return [
            self._known.get(each.tobytes()) or self._solved(each, current, 0)
            for each in flipped
            if each.any()
        ]

    def improved(self, state: State) -> State:
        return self._solved(state.selected, state, _DRAWN_WORK)

    def _solved(self, selected: Value, start: State, work: int) -> State:
        """The best state known of a selection, after one more solve from `start`."""
        engine, key = self._engine, selected.tobytes()
        start = replace(start, selected=selected, multipliers=start.multipliers * selected)
        views = engine.parts[0].gradients or partial(held_view, engine.sample)
        view = views(start.setting)
        state = engine.run(view, start, engine.batch(view, work, 0.0)._replace(is_rough=True))
        state = replace(state, value=state.value + 4 * (1 - float(self._shares @ selected)) ** 2)
        self._known[key] = best_of(self._known.get(key, state), state)
        return self._known[key]
