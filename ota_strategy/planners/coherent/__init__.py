"""Everyone transmits, phase-aligned, and weak users arrive as strongly as they can."""

import math

import numpy as np
from pydantic import Field

from channel_sim.schemes import CoherentPower
from channel_sim.streams import complex_normal
from ota_strategy.plan import Plan
from ota_strategy.planners.coherent.landscape import SOFT, Landscape, Point
from ota_strategy.planners.protocol import PlannerOptions
from ota_strategy.problem import Problem

_SEARCH_STEPS = 15


class Coherent(PlannerOptions):
    """Choose q and p for `CoherentPower`, under which user u arrives with weight

        c_u = min(tau S_u, sqrt(P) |q^H h_u(p)| / v_u).

    The plan minimises sigma^2 / (2 (sum c)^2) + delta^2 v^2 sum_u (c_u / sum c - S_u / S)^2 at the
    best tau, for equal v_u = v; the transceiver sets tau anew once it knows the real v_u. Every
    user with a channel is selected. The plan's `objective` is still r, the error that channel
    inversion would have with this plan, and does not measure this planner.

    Parameters
    ----------
    heterogeneity
        delta^2, the share of a user's gradient power by which it differs from the mean gradient.
        That share is at most 1, so the default guards against the worst case, users whose
        gradients have nothing in common. At 0 everyone sends at full power. Values above 1 buy
        more even weights with more noise.
    starts
        Random starting points. A warm start replaces them.
    sweeps
        From each start, how often every antenna is offered a better place before a local descent.
    """

    heterogeneity: float = Field(default=1.0, ge=0, le=1e12)
    starts: int = Field(default=8, ge=1, le=10_000)
    sweeps: int = Field(default=4, ge=0, le=10_000)

    @property
    def transceiver(self) -> CoherentPower:
        return CoherentPower(self.heterogeneity)

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        users = np.flatnonzero(problem.channel.gains.any(axis=1))
        # In units of sqrt(P) / sigma, the noise is 1/2 and v cancels.
        channel = problem.scaled_channel.scaled(problem.shares).of_users(users)
        shares = problem.samples[users] / problem.samples[users].sum()
        landscape = Landscape(channel, shares, self.heterogeneity, problem.region)
        warm = _warm_start(landscape, problem, previous)
        starts = [warm] if warm else [_start(landscape, problem, rng) for _ in range(self.starts)]
        best = min((self._searched(landscape, start, rng) for start in starts), key=_error_of)
        # The search may end on a layout that no small change makes feasible.
        finalists = [best, warm or starts[0]]
        best = min(*map(landscape.finished, finalists), *starts, key=_error_of)
        return problem.plan(
            best.beamformer,
            best.positions,
            users,
            steps=len(starts) * (self.sweeps if problem.movable else 1),
            stop_reason=f"expected error per entry {best.error:.6g} v^2",
        )

    def _searched(self, landscape: Landscape, point: Point, rng: np.random.Generator) -> Point:
        best = point = landscape.descended(point, _SEARCH_STEPS, SOFT)
        for _ in range(self.sweeps if point.positions is not None else 0):
            point = landscape.descended(landscape.relocated(point, rng), _SEARCH_STEPS, SOFT)
            best = min(best, point, key=_error_of)
        return best


def _start(landscape: Landscape, problem: Problem, rng: np.random.Generator) -> Point:
    region = problem.region
    positions = region.random_layout(problem.antennas, rng) if region else None
    return landscape.point(complex_normal(rng, problem.antennas), positions)


def _warm_start(landscape: Landscape, problem: Problem, previous: Plan | None) -> Point | None:
    if previous is None or len(previous.beamformer) != problem.antennas:
        return None
    positions = None
    if problem.region is not None:
        if previous.positions is None:
            return None
        positions = problem.region.project(previous.positions)
    point = landscape.point(previous.beamformer, positions)
    return point if math.isfinite(point.error) else None


def _error_of(point: Point) -> float:
    return point.error
