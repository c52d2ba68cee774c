"""Max-min beamforming by convex programs, which `adsbf`, `gsds` and `dc` share."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms import real, sum_squares, trace, vec
from pydantic import Field

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.streams import complex_normal
from ota_strategy.planners.protocol import PlannerOptions

# A lifted program, one in Q = q q^H, has users x rank^2 coefficients. More would exhaust memory.
MAX_LIFTED_ENTRIES = 10_000_000
# Low precision will do: Q only gives starts and rankings, and the final gains are computed from q.
_LIFTED_SETTINGS = {"solver": cp.SCS, "eps": 1e-4, "max_iters": 5000}


class SolverError(RuntimeError):
    """A convex program that always has a solution was not solved."""


class Relaxation(NamedTuple):
    """The lifted q q^H with its rank left free, and a limit on the weakest gain of any q."""

    covariance: ComplexArray
    gain_limit: float


class MaxMinOptions(PlannerOptions):
    """The search for the q that maximises min_u |q^H h_u|^2. `Gsds` lists the options."""

    randomisations: int = Field(default=1000, ge=1, le=100_000)
    sca_starts: int = Field(default=2, ge=1, le=1000)
    sca_steps: int = Field(default=50, ge=1, le=10_000)
    tolerance: float = Field(default=1e-4, gt=0, lt=1)

    def max_min_beamformer(
        self,
        channels: ComplexArray,
        relaxation: Relaxation,
        rng: np.random.Generator,
        known: ComplexArray | None = None,
    ) -> ComplexArray:
        """Draw from the relaxation, refine the best draws and `known` by SCA, keep the best."""
        draws = randomised(relaxation.covariance, self.randomisations, rng)
        ranking = np.argsort(-weakest_gain(channels, draws), kind="stable")
        starts = list(draws[ranking[: self.sca_starts]])
        if known is not None:
            starts.append(known)
        refiner = Refiner(channels, self.sca_steps, self.tolerance)
        best: ComplexArray = starts[0]
        for start in starts:
            best = max(best, refiner.refined(start), key=lambda q: float(weakest_gain(channels, q)))
            if weakest_gain(channels, best) >= (1 - 10 * self.tolerance) * relaxation.gain_limit:
                break
        return best


def weakest_gain(channels: ComplexArray, beamformers: ComplexArray) -> FloatArray:
    """min_u |q^H h_u|^2, for one q or for each row of `beamformers`."""
    return np.asarray(np.abs(beamformers.conj() @ channels.T).min(axis=-1) ** 2)


def span(channels: ComplexArray) -> ComplexArray:
    """Orthonormal columns that span the non-zero `channels`. The best q lies in their span."""
    directions = channels / np.linalg.norm(channels, axis=1, keepdims=True)
    basis, strengths, _ = np.linalg.svd(directions.T, full_matrices=False)
    return np.asarray(basis[:, strengths > 1e-9 * strengths[0]])


def lifted(channels: ComplexArray) -> tuple[Any, Any]:
    """A Hermitian variable Q, and the cvxpy expression of h_u^H Q h_u for every user."""
    users, size = channels.shape
    if users * size**2 > MAX_LIFTED_ENTRIES:
        raise ValueError(
            f"{users:,} users on {size} antennas are too many for a semidefinite program: "
            f"users x antennas^2 is limited to {MAX_LIFTED_ENTRIES:,}. Use fpa or pdd"
        )
    covariance = cp.Variable((size, size), hermitian=True)
    outer = (channels.conj()[:, :, None] * channels[:, None, :]).reshape(users, -1)
    return covariance, real(outer @ vec(covariance, order="C"))


def solve_lifted(program: cp.Problem) -> None:
    """Solve a feasible semidefinite program, or raise SolverError."""
    if not _solved(program, **_LIFTED_SETTINGS) and not _solved(program, solver=cp.CLARABEL):
        raise SolverError(f"SCS and Clarabel both failed on a relaxation ({program.status})")


def relaxed(channels: ComplexArray) -> Relaxation:
    """Solve the semidefinite relaxation: minimise tr Q with h_u^H Q h_u >= 1 and Q >= 0."""
    basis = span(channels)
    norms = np.linalg.norm(channels, axis=1)
    if basis.shape[1] == 1:
        return Relaxation(basis @ basis.conj().T, float(norms.min() ** 2))
    # Unit rows and demands of at most 1 keep the program well scaled for users of any strength.
    directions = channels @ basis.conj() / norms[:, None]
    demands = (norms.min() / norms) ** 2
    covariance, gains = lifted(directions)
    served = gains >= demands
    solve_lifted(cp.Problem(cp.Minimize(real(trace(covariance))), [served, covariance >> 0]))
    # Weak duality holds for any duals, so the limit is valid even after an inexact solve.
    duals = np.maximum(served.dual_value, 0) + 1e-12
    limit = np.linalg.eigvalsh((directions.T * duals) @ directions.conj())[-1] / (duals @ demands)
    gain_limit = float(min(limit, 1) * norms.min() ** 2)
    return Relaxation(basis @ covariance.value @ basis.conj().T, gain_limit)


def randomised(covariance: ComplexArray, count: int, rng: np.random.Generator) -> ComplexArray:
    """`count` unit beamformers: the leading eigenvector, then draws from CN(0, covariance)."""
    values, vectors = np.linalg.eigh(covariance)
    # The floor keeps every user's gain above zero, which SCA needs of its start.
    deviations = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    weights = complex_normal(rng, count, len(values)) * deviations
    weights[0, :-1] *= 1e-6
    draws = weights @ vectors.T
    return np.asarray(draws / np.linalg.norm(draws, axis=1, keepdims=True))


class Refiner:
    """Successive convex approximation of: minimise ||f||^2 subject to |f^H h_u| >= 1.

    Each step replaces |f^H h_u| by its tangent at the last f, which lies below it, so the weakest
    gain of q = f / ||f|| never falls.
    """

    def __init__(self, channels: ComplexArray, steps: int, tolerance: float) -> None:
        self._channels, self._steps, self._tolerance = channels, steps, tolerance
        self._basis = span(channels)
        norms = np.linalg.norm(channels, axis=1)
        self._directions = channels @ self._basis.conj() / norms[:, None]
        self._parts = cp.Variable(2 * self._basis.shape[1])
        self._tangents = cp.Parameter((len(channels), self._parts.size))
        self._program = cp.Problem(
            cp.Minimize(sum_squares(self._parts)),
            [self._tangents @ self._parts >= norms.min() / norms],
        )

    def refined(self, beamformer: ComplexArray, enough: float = np.inf) -> ComplexArray:
        """A unit beamformer at least as good, at a local optimum or with a gain of `enough`."""
        gain = weakest_gain(self._channels, beamformer)
        for _ in range(self._steps):
            if gain >= enough or (step := self._step(beamformer)) is None:
                break
            last, gain = gain, weakest_gain(self._channels, step)
            if gain > last:
                beamformer = step
            if gain <= last * (1 + self._tolerance):
                break
        return beamformer

    def _step(self, beamformer: ComplexArray) -> ComplexArray | None:
        phases = np.angle(self._channels @ beamformer.conj())
        aligned = self._directions * np.exp(-1j * phases)[:, None]
        self._tangents.value = np.hstack([aligned.real, aligned.imag])
        # The tangents can contradict each other if the start gives some user no gain at all.
        if not _solved(self._program, solver=cp.CLARABEL):
            return None
        parts = np.reshape(np.asarray(self._parts.value), (2, -1))
        step = self._basis @ (parts[0] + 1j * parts[1])
        return np.asarray(step / np.linalg.norm(step))


def _solved(program: cp.Problem, **settings: Any) -> bool:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(**settings)
        except cp.SolverError:
            return False
    return program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
