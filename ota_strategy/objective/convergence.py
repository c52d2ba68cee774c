"""The paper's convergence bound, for a strongly convex and smooth loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from channel_sim.arrays import FloatArray

# Some sample's gradient is at least as long as the mean gradient, so alpha_2 >= 1 for any loss
# whose gradient is unbounded, as a strongly convex one's is.
LARGEST_CONTRACTING_OBJECTIVE = 0.5


@dataclass(frozen=True)
class ConvergenceBound:
    """The bound on the loss's gap to its optimum, round by round.

    Attributes
    ----------
    gaps : shape (rounds + 1,)
        The limits on E[F(w_t)] - F*, from the initial gap on.
    factors : shape (rounds,)
        The factor phi_t by which each round contracts the gap.
    """

    gaps: FloatArray
    factors: FloatArray

    @property
    def vacuous(self) -> bool:
        """Whether some round fails to contract, so that the bound promises no convergence."""
        return bool((self.factors >= 1).any())


def convergence_bound(
    objectives: ArrayLike,
    *,
    initial_gap: float,
    strong_convexity: float,
    smoothness: float,
    alpha1: float,
    alpha2: float,
) -> ConvergenceBound:
    """Iterate gap <- phi_t gap + alpha_1 r_t / L, with phi_t = 1 - (mu / L)(1 - 2 alpha_2 r_t).

    It holds for a learning rate of 1 / L, and contracts only where r < 1 / (2 alpha_2).

    Parameters
    ----------
    objectives : shape (rounds,)
        r in each round.
    strong_convexity, smoothness
        mu and L.
    alpha1, alpha2
        Every user's gradient obeys ||grad F_u||^2 <= alpha_1 + alpha_2 ||grad F||^2, as it does
        if every sample's gradient does.
    """
    values = np.atleast_1d(np.asarray(objectives, dtype=float))
    if not 0 < strong_convexity <= smoothness:
        raise ValueError("strong_convexity must be above 0 and at most smoothness")
    if not (min(alpha1, alpha2, initial_gap) >= 0 and (values >= 0).all()):
        raise ValueError("objectives, initial_gap, alpha1 and alpha2 must be zero or more")
    factors = 1 - strong_convexity / smoothness * (1 - 2 * alpha2 * values)
    gaps = [initial_gap]
    for factor, value in zip(factors.tolist(), values.tolist(), strict=True):
        gaps.append(factor * gaps[-1] + alpha1 * value / smoothness)
    return ConvergenceBound(np.array(gaps), factors)


@dataclass(frozen=True)
class LeastSquares:
    """The least loss F* of a least-squares task, and its constants for `convergence_bound`."""

    least_loss: float
    strong_convexity: float
    smoothness: float
    alpha1: float
    alpha2: float


def least_squares_constants(holdings: Sequence[tuple[ArrayLike, ArrayLike]]) -> LeastSquares:
    """The constants of the loss F(w), the mean of (x . w - y)^2 over all users' samples.

    With Hessians H_u and H, grad F_u(w) = grad F_u(w*) + H_u H^-1 grad F(w). The alphas follow
    from ||a + b||^2 <= 2 ||a||^2 + 2 ||b||^2.

    Parameters
    ----------
    holdings
        Each user's inputs (samples, parameters) and targets (samples,).
    """
    users = [(np.asarray(x, dtype=float), np.asarray(y, dtype=float)) for x, y in holdings]
    inputs, targets = (np.concatenate(part) for part in zip(*users, strict=True))
    hessian = 2 * inputs.T @ inputs / len(inputs)
    least, largest = np.linalg.eigvalsh(hessian)[[0, -1]]
    if not least > 1e-10 * largest:
        raise ValueError("the loss is not strongly convex, since the inputs leave a weight free")
    optimum = np.linalg.lstsq(inputs, targets)[0]
    offsets = [np.linalg.norm(2 * x.T @ (x @ optimum - y) / len(x)) for x, y in users]
    gains = [np.linalg.norm(np.linalg.solve(hessian, 2 * x.T @ x / len(x)), 2) for x, _ in users]
    return LeastSquares(
        float(np.square(inputs @ optimum - targets).mean()),
        float(least),
        float(largest),
        float(2 * np.max(offsets) ** 2),
        float(2 * np.max(gains) ** 2),
    )
