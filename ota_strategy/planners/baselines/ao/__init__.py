"""Alternating optimisation of the layout and the beamformer."""

from pydantic import Field

from channel_sim.channels import has_arrays
from channel_sim.channels.structure import POSITIONS
from ota_strategy.planners.baselines.ao.sweep import SmoothedCost, swept
from ota_strategy.planners.baselines.control_search import (
    ControlSearch,
    Explored,
    first_states,
    quick_solve,
)
from ota_strategy.planners.search import steps
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.state import State, best_of

# Evaluations for the beamformer and selection of the first layout, and of each later one.
_FIRST_WORK, _WORK = 2000, 400
# Penalty parameters: a large one lets antennas go far. The next is tried when one gains too little.
_SOFTNESSES = (2.0, 0.6, 0.2)
_FINALISTS = 2


class AlternatingOptimisation(ControlSearch):
    """The planner `ao`: solve for beamformer and selection, move each antenna in turn, and repeat.

    It is the usual method of the movable-antenna literature. It minimises r, or the scheme's error.

    Parameters
    ----------
    starts
        Random layouts to start from. A warm start replaces them.
    max_steps, tolerance
        A start ends after this many alternations, or once one gains less than this share.
    sca_steps
        Steps of successive convex approximation for each antenna in an alternation.
    effort
        As for `pdd`, in the full solve of the best layouts.
    """

    starts: int = Field(default=6, ge=1, le=10_000)
    max_steps: int = Field(default=100, ge=1, le=100_000)
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    sca_steps: int = Field(default=3, ge=1, le=1000)

    def explore(self, engine: Engine, known: State | None) -> Explored:
        """Alternate from each start, and return the best settings."""
        settings = [engine.space.random(engine.rng) for _ in range(0 if known else self.starts)]
        starts = [known] if known else first_states(engine, settings, _FIRST_WORK)
        ends = sorted(
            (self._alternated(engine, start) for start in starts),
            key=lambda end: end.trace[-1],
        )
        return ends[0]._replace(finalists=[end.finalists[0] for end in ends[:_FINALISTS]])

    def _alternated(self, engine: Engine, state: State) -> Explored:
        has_paths = has_arrays(engine.space.channel)
        trace, failures, level = [], 0, 0
        for _ in range(self.max_steps):
            if has_paths:
                moved = self._by_sca(engine, state, _SOFTNESSES[level])
            else:
                # Work on the selection would drop users whom later sweeps can serve, so it waits
                # until a sweep has gained too little.
                moved = steps.swept(engine, state, engine.parts)
                moved = engine.held(moved, _WORK) if failures else moved
            if moved.value < (1 - self.tolerance) * state.value:
                failures = 0
            else:
                failures, level = failures + 1, (level + 1) % len(_SOFTNESSES)
            state = best_of(state, moved)
            trace.append(state.value)
            if failures == (len(_SOFTNESSES) if has_paths else 2):
                return Explored([state], trace, "converged")
        return Explored([state], trace, "step limit")

    def _by_sca(self, engine: Engine, state: State, softness: float) -> State:
        region = engine.space.problem.region
        assert region is not None
        cost = SmoothedCost.near(engine, state, softness)
        layout, weights = swept(cost, region, state.setting[POSITIONS], self.sca_steps)
        return quick_solve(engine, {POSITIONS: layout}, weights, _WORK)
