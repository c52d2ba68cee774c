"""Particle swarm optimisation of the layout, and of any other controls."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from channel_sim.arrays import FloatArray
from channel_sim.channels.structure import POSITIONS
from ota_strategy.planners.baselines.control_search import (
    ControlSearch,
    Explored,
    first_states,
    quick_solve,
)
from ota_strategy.planners.search.engine import Engine
from ota_strategy.planners.search.state import Setting, State, best_of, ranked

# Evaluations for a particle's first beamformer and selection, and for each later one.
_FIRST_WORK, _WORK = 500, 50
_FINALISTS = 3
# The speed limit of antennas in wavelengths a step, and that of other controls as a share of range.
_MAX_SPEED, _MAX_SHARE = 1.0, 0.2

# The coordinates of each control, by name.
Place = dict[str, FloatArray]


@dataclass
class _Particle:
    """Where a particle is and how it moves, and its best place with its state and fitness."""

    place: Place
    velocity: Place
    best_place: Place
    best: State
    fitness: float


class ParticleSwarm(ControlSearch):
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
        nearly every move would be penalised, so there the particles are projected instead. With
        other hardware, a particle is scored at the nearest allowed setting.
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

    def explore(self, engine: Engine, known: State | None) -> Explored:
        """Move the swarm, and return its best settings, made feasible."""
        space, region, states = engine.space, engine.space.problem.region, [known] if known else []
        settings = [space.random(engine.rng) for _ in range(self.particles - len(states))]
        if POSITIONS in space.controls and region and region.anchor is None:
            # With the same order in every particle, an antenna is pulled towards near ones.
            for setting in settings:
                layout = setting[POSITIONS]
                setting[POSITIONS] = layout[np.argsort(layout[:, np.argmax(region.size)])]
        states += first_states(engine, settings, _FIRST_WORK)
        swarm = []
        for state in states:
            place = {
                name: each.coordinates(state.setting[name]) for name, each in space.controls.items()
            }
            still = {name: np.zeros(each.shape) for name, each in place.items()}
            swarm.append(_Particle(place, still, place, state, state.value))

        feasible, trace = best_of(*states), []
        for inertia in np.linspace(self.first_inertia, self.last_inertia, self.steps):
            for particle in swarm:
                leader = min(swarm, key=lambda each: each.fitness)
                setting = self._flown(engine, particle, leader.best_place, inertia)
                if not space.allows(setting):
                    continue
                guide = min(
                    particle, leader, key=lambda each: _distance(each.best_place, particle.place)
                )
                state = _visited(engine, guide.best, setting)
                pairs = 0
                if region and POSITIONS in setting:
                    pairs = region.too_close(setting[POSITIONS]).sum() // 2
                if (fitness := state.value * (1 + self.penalty * pairs)) < particle.fitness:
                    particle.best_place, particle.best = particle.place, state
                    particle.fitness = fitness
                if pairs == 0 and state.value < feasible.value:
                    feasible = state
            trace.append(float(min(particle.fitness for particle in swarm)))
        mended = ranked(
            quick_solve(engine, space.feasible(p.best.setting), p.best.weights, _WORK)
            for p in swarm
        )
        return Explored([feasible, *mended[: _FINALISTS - 1]], trace, "step limit")

    def _flown(
        self, engine: Engine, particle: _Particle, leading: Place, inertia: float
    ) -> Setting:
        """Move a particle one step within the limits, and return the setting that it stands for."""
        rng, region, setting, moved = engine.rng, engine.space.problem.region, {}, {}
        for name, control in engine.space.controls.items():
            place, velocity = particle.place[name], particle.velocity[name]
            velocity *= inertia
            velocity += (
                self.own_pull * rng.random(place.shape) * (particle.best_place[name] - place)
            )
            velocity += self.swarm_pull * rng.random(place.shape) * (leading[name] - place)
            low, high = control.limits(place)
            limit = _MAX_SPEED if name == POSITIONS else _MAX_SHARE * (high - low)
            place = place + np.clip(velocity, -limit, limit, out=velocity)
            if region and name == POSITIONS and not engine.space.problem.controls:
                restrained = region.project if region.rule == "per_axis" else region.confined
                moved[name] = setting[name] = restrained(place)
            else:
                moved[name] = np.clip(place, low, high)
                setting[name] = control.nearest(moved[name])
        particle.place = moved
        return setting


def _distance(first: Place, second: Place) -> float:
    return sum(float(np.square(first[name] - second[name]).sum()) for name in first)


def _visited(engine: Engine, guide: State, setting: Setting) -> State:
    """A quick solve at a setting, from the state of a particle nearby.

    Antennas turn their phases as they move. If nothing else changes, the beam is therefore mixed
    anew from the users' channels, in the guide's proportions.
    """
    if engine.space.problem.controls:
        return engine.held(replace(guide, setting=setting), 0, is_rough=True)
    arrivals = guide.arrivals.means[:, guide.selected]
    channels = engine.sample.at(setting)[0, 0, : engine.sample.users]
    _, gradients = engine.cost.smoothed(guide, engine.sample.norms, 1.0)(np.abs(arrivals))
    weights = -gradients * np.exp(-1j * np.angle(arrivals)) @ channels[guide.selected]
    return quick_solve(engine, setting, weights if weights.any() else guide.weights, _WORK)
