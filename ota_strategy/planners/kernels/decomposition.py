"""PDD's outer loop: a dual step while the residual falls, a smaller kappa when it does not."""

import numpy as np

from channel_sim.arrays import FloatArray
from ota_strategy.planners.kernels.blocks import (
    Split,
    beamformer_block,
    combine,
    position_block,
    selection_block,
    steer,
)
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    energy,
    modulus,
    omission,
    rising_order,
)

TOLERANCE = 1e-5
_MAX_STEPS = 200
_INNER_STEPS = 2
_SHRINK = 0.7


@compiled_entry
def decompose(scene: Scene, draft: Draft, softness: float) -> FloatArray:
    """Run PDD on a draft with a feasible layout, in place, starting from its multipliers.

    `softness` is the first kappa times twice the noise term's part of r, so it suits any SNR.
    Returns r after exact selection, and the residual, for each outer step: shape (steps, 2).
    """
    users, antennas = len(draft.selected), len(draft.weights)
    split = Split(
        np.zeros((users, antennas), np.complex128),
        np.zeros(users, np.complex128),
        np.zeros(users, np.complex128),
        np.zeros(users),
    )
    steer(scene, draft.positions, split.channels)
    penalty, record = _start(scene, draft, split, softness)
    trace, steps, tolerance, length = np.zeros((_MAX_STEPS, 2)), 0, np.inf, 1 / (4.0 * users)
    while steps < _MAX_STEPS:
        for _ in range(_INNER_STEPS):
            near, slope = selection_block(scene, draft, split, penalty, record)
            beamformer_block(draft, split, near, penalty, slope)
            if scene.movable:
                length = position_block(scene, draft, split, near, penalty, length)
            for user in range(users):
                draft.arrivals[user] = combine(split.channels, user, draft.weights)
        selection_block(scene, draft, split, penalty, record)
        residual = 0.0
        for user in range(users):
            apart = draft.selected[user] * modulus(split.copies[user] - draft.arrivals[user])
            residual = max(residual, apart * np.sqrt(split.emphasis[user]))
        trace[steps, 0], trace[steps, 1] = _exact_objective(scene, draft), residual
        record, steps = min(record, trace[steps, 0]), steps + 1
        if residual < TOLERANCE:
            break
        if residual <= tolerance:
            for user in range(users):
                split.duals[user] += (split.copies[user] - draft.arrivals[user]) * (1 / penalty)
                split.duals[user] *= draft.selected[user]
        else:
            penalty *= _SHRINK
        tolerance = 0.9 * residual
    return trace[:steps]


@compiled
def _start(scene: Scene, draft: Draft, split: Split, softness: float) -> tuple[float, float]:
    """Set omega and lambda, and return the first kappa and r_0."""
    noise, share = energy(draft.weights), 0.0
    for user in range(len(draft.selected)):
        share += scene.shares[user] * draft.selected[user]
    record = omission(scene, share) + noise / share**2
    slope = 1 / (record * share**2)
    penalty = softness / (2 * slope * noise)
    for user in range(len(draft.selected)):
        demand = scene.demands[user]
        arrival = draft.arrivals[user] = combine(split.channels, user, draft.weights)
        split.emphasis[user] = 1 / max(demand**2, noise / (2 * len(draft.weights)))
        dual = 2 * slope * draft.multipliers[user] / split.emphasis[user]
        split.duals[user] = arrival * (dual / modulus(arrival))
        # A shift kappa lambda beyond the demand would flip that user's phase.
        penalty = min(penalty, 0.5 * demand / dual)
    return penalty, record


@compiled
def _exact_objective(scene: Scene, draft: Draft) -> float:
    """r for the draft's beamformer and layout, with the best prefix of users."""
    needs = np.zeros(len(draft.selected))
    for user in range(len(needs)):
        needs[user] = scene.demands[user] / modulus(draft.arrivals[user])
    noise, share, lowest = energy(draft.weights), 0.0, np.inf
    for user in rising_order(needs):
        share += scene.shares[user]
        value = omission(scene, share) + noise * (needs[user] / share) ** 2
        lowest = value if scene.everyone else min(lowest, value)
    return lowest
