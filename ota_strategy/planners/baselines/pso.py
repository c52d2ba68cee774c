"""Particle swarm optimisation of the layout."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from channel_sim.geometry import Region
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.goals import Goal, Trial
from ota_strategy.planners.baselines.layout_search import LayoutSearch, Outcome
from ota_strategy.problem import Problem

# Evaluations for a particle's first beamformer and selection, and for each later one.
_FIRST_WORK, _WORK = 500, 50
_FINALISTS = 3
# The speed limit along each axis, in wavelengths a step.
_MAX_SPEED = 1.0


class _Scored(Protocol):
    @property
    def positions(self) -> FloatArray: ...
    @property
    def value(self) -> float: ...


_Kind = TypeVar("_Kind", bound=_Scored)


class ParticleSwarm(LayoutSearch):
    """The planner `pso`: particle swarm optimisation, as the movable-antenna literature uses it.

    A particle is a layout, or a setting of all controls. Its fitness is r, or the scheme's own
    error, after a quick solve there.

    Parameters
    ----------
    particles, steps
        The swarm's size, and how often it moves.
    first_inertia, last_inertia
        The share of its velocity that a particle keeps, which changes evenly over the steps.
    own_pull, swarm_pull
        The pulls towards a particle's best layout and the swarm's, each times a uniform number.
    penalty
        Each pair that is too close adds this share to the fitness. Under `per_axis` spacing
        nearly every move would be penalised, so there the particles are projected instead.
    effort
        As for `pdd`, in the full solve of the best layouts.
    """

    particles: int = Field(default=30, ge=1, le=10_000)
    steps: int = Field(default=60, ge=1, le=100_000)
    first_inertia: float = Field(default=0.9, ge=0, le=1)
    last_inertia: float = Field(default=0.4, ge=0, le=1)
    own_pull: float = Field(default=1.4, ge=0, le=4)
    swarm_pull: float = Field(default=1.4, ge=0, le=4)
    penalty: float = Field(default=0.02, ge=0, le=1e6)

    def explore(
        self,
        goal: Goal,
        region: Region,
        antennas: int,
        known: Trial | None,
        rng: np.random.Generator,
    ) -> Outcome:
        """Move the swarm, and return its best layouts, made feasible."""
        bests = [known] if known else []
        while len(bests) < self.particles:
            layout = region.random_layout(antennas, rng)
            if region.anchor is None:
                # With the same order in every particle, an antenna is pulled towards near ones.
                layout = layout[np.argsort(layout[:, np.argmax(region.size)])]
            bests.append(goal.tried(layout, None, _FIRST_WORK))
        restrained = region.project if region.rule == "per_axis" else region.confined

        def visit(place: FloatArray, *guides: Trial) -> tuple[Trial, int]:
            place[:] = restrained(place)
            nearer = min(guides, key=lambda t: np.square(t.positions - place).sum())
            trial = goal.tried(place.copy(), nearer.beamformer_at(place), _WORK)
            return trial, int(region.too_close(place).sum()) // 2

        feasible, trace = self._fly(bests, visit, _MAX_SPEED, rng)
        mended = [goal.tried(region.project(t.positions), t.beamformer, _WORK) for t in bests]
        mended.sort(key=lambda trial: trial.value)
        return Outcome([feasible, *mended[: _FINALISTS - 1]], trace, "step limit")

    def plan_controls(
        self, problem: Problem, rng: np.random.Generator, previous: Plan | None
    ) -> Plan:
        """Move a swarm of whole settings. Each is scored at the nearest one that is allowed."""
        from ota_strategy.planners.baselines import on_controls

        goal = on_controls.goal_of(problem, self, rng)
        swarm = on_controls.Particles(goal)
        bests = list(map(swarm.of, on_controls.first_states(goal, previous, self.particles, rng)))
        _, trace = self._fly(bests, swarm.visit, swarm.max_speeds, rng)
        finalists = sorted(bests, key=lambda particle: particle.value)[:_FINALISTS]
        return on_controls.best_plan(goal, [each.state for each in finalists], trace, "step limit")

    def _fly(
        self,
        bests: list[_Kind],
        visit: Callable[[FloatArray, _Kind, _Kind], tuple[_Kind, int]],
        max_speed: float | FloatArray,
        rng: np.random.Generator,
    ) -> tuple[_Kind, list[float]]:
        """Move the swarm, and update its `bests`. Returns the best feasible one, and a trace.

        `visit` holds a place within its limits, scores it from the particle's or the swarm's
        best, and counts the pairs that are too close.
        """
        fitnesses = np.array([trial.value for trial in bests])
        feasible = bests[fitnesses.argmin()]
        places = np.array([trial.positions for trial in bests])
        velocities, trace = np.zeros_like(places), []
        for inertia in np.linspace(self.first_inertia, self.last_inertia, self.steps):
            for index, (place, velocity) in enumerate(zip(places, velocities, strict=True)):
                own, leader = bests[index], bests[fitnesses.argmin()]
                velocity *= inertia
                velocity += self.own_pull * rng.random(place.shape) * (own.positions - place)
                velocity += self.swarm_pull * rng.random(place.shape) * (leader.positions - place)
                np.clip(velocity, -max_speed, max_speed, out=velocity)
                place += velocity
                trial, pairs = visit(place, own, leader)
                if (fitness := trial.value * (1 + self.penalty * pairs)) < fitnesses[index]:
                    bests[index], fitnesses[index] = trial, fitness
                if pairs == 0 and trial.value < feasible.value:
                    feasible = trial
            trace.append(float(fitnesses.min()))
        return feasible, trace
