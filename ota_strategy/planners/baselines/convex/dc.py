"""User selection by difference-of-convex programming."""

import math
from typing import ClassVar

import cvxpy as cp
import numpy as np
from cvxpy.atoms import multiply, real, trace
from numpy.typing import NDArray
from pydantic import Field

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.convex.max_min import (
    Refiner,
    lifted,
    randomised,
    solve_lifted,
    span,
)
from ota_strategy.planners.protocol import ON_ONE_LAYOUT, PlannerOptions
from ota_strategy.planners.warm_start import kept_random_layout
from ota_strategy.planners.whitened import on_whitened_channel
from ota_strategy.problem import Problem

# Shortfalls and rank gaps below this are the solver's rounding.
_ZERO = 1e-3
_SCA_STEPS = 30


class DifferenceOfConvex(PlannerOptions):
    """The planner `dc`: at a random layout, select the most users whose gain meets a threshold.

    It follows Yang, Jiang, Shi and Ding, "Federated Learning via Over-the-Air Computation".

    A sparsity stage ranks the users, and a rank-one stage finds how many of them one beamformer
    can serve. Neither looks at r, the noise or the sample counts. The layout is drawn once and
    kept from round to round. If nobody can meet the threshold, the strongest user transmits
    alone, and `stop_reason` says so.

    Parameters
    ----------
    threshold_db
        The gain |q^H h_u|^2 that a selected user must have, path loss included.
    max_steps
        The most convex programs in one run of the difference-of-convex algorithm.
    rank_weight
        The price of tr Q - ||Q||_2, zero only at rank one, against the users' mean shortfall.
    additions
        How many users just short of the threshold are then tried, since the ranking is not exact.
    """

    threshold_db: float = Field(default=-94.0, ge=-400, le=400)
    max_steps: int = Field(default=4, ge=1, le=1000)
    rank_weight: float = Field(default=0.4, gt=0, le=100)
    additions: int = Field(default=15, ge=0, le=10_000)
    ignored_settings: ClassVar[dict[str, str]] = ON_ONE_LAYOUT

    @on_whitened_channel(kept_random_layout)
    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Find the beamformer under which the most users meet the threshold."""
        positions = kept_random_layout(problem, rng, previous)
        # In these units the threshold is a gain of 1.
        channels = problem.channels_at(positions) * 10 ** (-self.threshold_db / 20)
        peaks = np.linalg.norm(channels, axis=1) ** 2
        strongest = int(peaks.argmax())
        best = channels[strongest] if peaks.any() else np.ones(problem.antennas, dtype=complex)
        best = best / np.linalg.norm(best)
        if not _meets(channels, best).any():
            reason = f"nobody can meet {self.threshold_db:g} dB, so the strongest user sends alone"
            return problem.plan(best, positions, [strongest], stop_reason=reason)

        able = channels[peaks >= 1]
        basis, steps = span(able), 0
        if basis.shape[1] > 1:
            program = _Program(able @ basis.conj(), self.rank_weight, self.max_steps)
            found = basis @ program.most_served(program.ranked(), rng)
            best = max(best, found, key=lambda q: int(_meets(channels, q).sum()))
            best = _with_near_misses(able, best, self.additions)
            steps = program.steps
        selected = np.flatnonzero(_meets(channels, best))
        reason = f"{len(selected)} of the {len(able)} who could meet {self.threshold_db:g} dB alone"
        return problem.plan(best, positions, selected, steps=steps, stop_reason=reason)


class _Program:
    """Minimise sum_u w_u x_u + rank_weight U (tr Q - ||Q||_2) over Q >= 0 with tr Q = 1.

    x_u = max(0, 1 - h_u^H Q h_u) is user u's shortfall. A step replaces ||Q||_2 by its tangent
    v^H Q v at the last leading eigenvector v, which leaves a semidefinite program.
    """

    def __init__(self, channels: ComplexArray, rank_weight: float, max_steps: int) -> None:
        self.steps = 0
        users, size = channels.shape
        self._channels, self._rank_weight = channels, rank_weight * users
        self._max_steps = max_steps
        norms = np.linalg.norm(channels, axis=1)
        self._covariance, gains = lifted(channels / norms[:, None])
        self._weights = cp.Parameter(users, nonneg=True)
        self._tangent = cp.Parameter((size, size), hermitian=True)
        shortfalls = cp.Variable(users, nonneg=True)
        alignment = real(multiply(self._tangent.T, self._covariance).sum())
        self._program = cp.Problem(
            cp.Minimize(self._weights @ shortfalls - alignment),
            [
                gains >= multiply(1 - shortfalls, norms**-2),
                real(trace(self._covariance)) == 1,
                self._covariance >> 0,
            ],
        )

    def ranked(self) -> ComplexArray:
        """The sparsity stage: a Q whose gains rank the users.

        ||x||_1 less its k largest entries is zero only if at most k users fall short.
        k grows until that holds.
        """
        users = len(self._channels)
        covariance = self._step(np.ones(users), None)
        excused = 0
        while True:
            for _ in range(self._max_steps):
                last = self._cost(covariance, excused)
                weights = np.ones(users)
                weights[np.argsort(self._gains(covariance))[:excused]] = 0
                covariance = self._step(weights, covariance)
                if self._cost(covariance, excused) > 0.97 * last - _ZERO:
                    break
            short = int((self._gains(covariance) < 1 - 10 * _ZERO).sum())
            if short <= excused:
                return covariance
            excused += math.ceil((short - excused) / 4)

    def most_served(self, covariance: ComplexArray, rng: np.random.Generator) -> ComplexArray:
        """The rank-one stage: the beamformer of the longest feasible prefix of the ranking."""
        order = np.argsort(-self._gains(covariance), kind="stable")
        best: ComplexArray = randomised(covariance, 1, rng)[0]
        infeasible = len(order) + 1
        while (feasible := int(_meets(self._channels, best).sum())) + 1 < infeasible:
            size = (feasible + infeasible) // 2
            found = self._serving(order[:size], covariance, rng)
            if _meets(self._channels, found).sum() > feasible:
                best = found
            if not _meets(self._channels[order[:size]], found).all():
                infeasible = size
        return best

    def _serving(
        self, users: IntArray, covariance: ComplexArray, rng: np.random.Generator
    ) -> ComplexArray:
        """A beamformer that serves `users`, if one is found; SCA removes the solver's rounding."""
        weights = np.zeros(len(self._channels))
        weights[users] = 1
        for _ in range(self._max_steps):
            covariance = self._step(weights, covariance)
            if _rank_gap(covariance) < _ZERO:
                break
        start = randomised(covariance, 1, rng)[0]
        return Refiner(self._channels[users], _SCA_STEPS, _ZERO).refined(start, enough=1)

    def _step(self, weights: FloatArray, last: ComplexArray | None) -> ComplexArray:
        size = self._channels.shape[1]
        leading = np.zeros(size) if last is None else np.linalg.eigh(last)[1][:, -1]
        self._weights.value = weights
        self._tangent.value = self._rank_weight * np.outer(leading, leading.conj())
        solve_lifted(self._program)
        self.steps += 1
        return np.array(self._covariance.value)

    def _gains(self, covariance: ComplexArray) -> FloatArray:
        return np.asarray(((self._channels.conj() @ covariance) * self._channels).sum(axis=1).real)

    def _cost(self, covariance: ComplexArray, excused: int) -> float:
        shortfalls = np.maximum(1 - np.sort(self._gains(covariance))[excused:], 0)
        return float(shortfalls.sum() + self._rank_weight * _rank_gap(covariance))


def _with_near_misses(channels: ComplexArray, beamformer: ComplexArray, tries: int) -> ComplexArray:
    """Add users to those served, the one that needs the smallest turn of q first."""
    tried = np.zeros(len(channels), dtype=bool)
    norms = np.linalg.norm(channels, axis=1)
    for _ in range(tries):
        served = _meets(channels, beamformer)
        if (served | tried).all():
            break
        turns = (1 - np.abs(channels @ beamformer.conj())) / norms
        user = int(np.where(served | tried, np.inf, turns).argmin())
        tried[user] = served[user] = True
        found = Refiner(channels[served], _SCA_STEPS, _ZERO).refined(beamformer, enough=1)
        if _meets(channels, found).sum() >= served.sum():
            beamformer = found
    return beamformer


def _rank_gap(covariance: ComplexArray) -> float:
    return float(np.linalg.eigvalsh(covariance)[:-1].sum())


def _meets(channels: ComplexArray, beamformer: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.abs(channels @ beamformer.conj()) >= 1)
