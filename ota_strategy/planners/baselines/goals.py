"""What `ao` and `pso` minimise over layouts: r, or the error that the scheme states."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, MatrixChannel, of_users, scaled
from channel_sim.streams import complex_normal
from ota_strategy.plan import Plan
from ota_strategy.planners.joint import Joint
from ota_strategy.planners.joint.landscape import Landscape
from ota_strategy.planners.joint.scheme_error import SchemeError
from ota_strategy.planners.kernels.scene import heard_users
from ota_strategy.planners.pdd import SearchOptions
from ota_strategy.planners.pdd.held import Settled, settled
from ota_strategy.problem import Problem

# A step of L-BFGS on a scheme's error takes about as long as this many compiled evaluations.
_WORK_PER_STEP = 30
_LEAST_STEPS = 3


class Cost(NamedTuple):
    """A smooth function of each |w^H h_u| on `channel`; `of` gives its value and its slopes."""

    channel: Channel
    weights: ComplexArray
    of: Callable[[FloatArray], tuple[float, FloatArray]]


@dataclass(frozen=True)
class Trial:
    """A layout, a unit beamformer for it, and an estimate of the goal's value there.

    `cost` takes a penalty parameter, and gives a smooth function for moving antennas downhill.
    """

    positions: FloatArray
    beamformer: ComplexArray
    value: float
    cost: Callable[[float], Cost]

    def beamformer_at(self, positions: FloatArray) -> ComplexArray:
        """A beamformer to start from at another layout: the same mix of users' channels."""
        channel, pulls = self._pulls
        beamformer = pulls @ channel.at(positions)
        norm = np.linalg.norm(beamformer)
        return np.asarray(beamformer / norm) if 0 < norm < np.inf else self.beamformer

    @cached_property
    def _pulls(self) -> tuple[Channel, ComplexArray]:
        channel, weights, of = self.cost(1.0)
        arrivals = channel.at(self.positions) @ weights.conj()
        pulls = -of(np.abs(arrivals))[1] * np.exp(-1j * np.angle(arrivals))
        return of_users(channel, np.flatnonzero(pulls)), pulls[pulls != 0]


class Goal(Protocol):
    """The quantity that a layout search minimises, with a quick and a full way to solve it."""

    def tried(self, positions: FloatArray, beamformer: ComplexArray | None, work: int) -> Trial:
        """A quick solve at any layout, allowed or not, from `beamformer` or a random one."""

    def solved(self, positions: FloatArray | None, beamformer: ComplexArray | None) -> Plan:
        """A full solve at a feasible layout, no worse than `beamformer` is there."""

    def value(self, plan: Plan) -> float:
        """A score by which plans are compared. Lower is better."""


def goal_of(problem: Problem, options: SearchOptions, rng: np.random.Generator) -> Goal:
    """The scheme's error if the problem's scheme states one, and otherwise r."""
    error = SchemeError.of(problem)
    if error is None:
        return _Objective(problem, options, rng)
    return _Error(problem, error, Joint.at_effort(options.effort), rng)


class _Objective:
    """The goal r. Without noise r is the same for all layouts, so the weakest gain decides."""

    def __init__(self, problem: Problem, options: SearchOptions, rng: np.random.Generator) -> None:
        self._problem, self._options, self._rng = problem, options, rng
        heard = heard_users(problem)
        self._channel, self._shares = of_users(problem.scaled_channel, heard), problem.shares[heard]

    def tried(self, positions: FloatArray, beamformer: ComplexArray | None, work: int) -> Trial:
        channels, everyone = self._channel.at(positions), self._problem.noise_power == 0
        found = settled(channels, self._shares, beamformer, self._rng, work=work, everyone=everyone)
        return Trial(positions, found.beamformer, found.estimate, lambda s: self._cost(found, s))

    def _cost(self, found: Settled, softness: float) -> Cost:
        """The augmented Lagrangian, which is smooth. On r itself, antennas stall at corners."""
        _, scene, draft = found
        users = np.flatnonzero(draft.selected)
        wanted = scene.demands[users] + softness * draft.multipliers[users]

        def of(amplitudes: FloatArray) -> tuple[float, FloatArray]:
            deficits = np.maximum(wanted - amplitudes, 0)
            return float(deficits @ deficits), -2 * deficits

        return Cost(scaled(of_users(self._channel, users), scene.demands[users]), draft.weights, of)

    def solved(self, positions: FloatArray | None, beamformer: ComplexArray | None) -> Plan:
        starts = [None] if beamformer is None else [self._problem.plan(beamformer, positions), None]
        plans = [self._options.search_at(self._problem, positions, self._rng, s) for s in starts]
        return min(plans, key=self.value)

    def value(self, plan: Plan) -> float:
        if self._problem.noise_power > 0:
            return plan.objective
        return -float(self._problem.gains(plan.beamformer, plan.positions)[plan.selected].min())


class _Error:
    """The goal of the error that the scheme states."""

    def __init__(
        self, problem: Problem, error: SchemeError, solver: Joint, rng: np.random.Generator
    ) -> None:
        self._problem, self._error, self._solver, self._rng = problem, error, solver, rng

    def tried(self, positions: FloatArray, beamformer: ComplexArray | None, work: int) -> Trial:
        error, steps = self._error, _LEAST_STEPS + work // _WORK_PER_STEP
        held = MatrixChannel(error.channel.at(positions))
        landscape = Landscape(held, self._problem.shares[error.users], error, None)
        if beamformer is None:
            beamformer = complex_normal(self._rng, len(positions))
        found = landscape.descended(landscape.point(beamformer, None), steps, 0.0)
        cost = Cost(error.channel, found.beamformer, error)
        return Trial(positions, found.beamformer, found.error, lambda _: cost)

    def solved(self, positions: FloatArray | None, beamformer: ComplexArray | None) -> Plan:
        held = self._problem.held_at(positions)
        starts = [None] if beamformer is None else [held.plan(beamformer), None]
        best = min((self._solver.plan(held, self._rng, start) for start in starts), key=self.value)
        return replace(best, positions=positions)

    def value(self, plan: Plan) -> float:
        assert plan.error is not None
        return plan.error
