"""The outer and the inner loop of penalty dual decomposition (PDD).

The inner loop has three blocks, for selection, beamformer and positions. Each aims to lower

    L = r(E, w) / r_0 + sum_u omega_u |gamma_u - w^H h_u(p) + kappa lambda_u|^2 / (2 kappa)

where |gamma_u| >= b_u for the selected users, and the sum also runs over the subcarriers. r_0 is
the lowest r so far, so the first term is the tangent of log r; the logarithm itself has no floor as
w shrinks. The outer loop takes a dual step while the residual falls, and shrinks the penalty
parameter kappa when it does not.
"""

import numpy as np

from channel_sim.arrays import FloatArray
from ota_strategy.planners.decomposition.blocks import (
    Split,
    beamformer_block,
    combine,
    position_block,
    selection_block,
    sort_users,
    steer,
)
from ota_strategy.planners.kernels.arrays import (
    TRUE,
    Draft,
    Model,
    Targets,
    energy,
    modulus,
    omission_cost,
)
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry

TOLERANCE = 1e-5
MAX_STEPS = 200
_INNER_STEPS = 2
_SHRINK = 0.7


@compiled_entry
def decompose(
    model: Model, targets: Targets, draft: Draft, split: Split, softness: float, trace: FloatArray
) -> int:
    """Run PDD on a draft with a feasible layout, in place, starting from its multipliers.

    The positions move if the model is a field response. `softness` is the first kappa times twice
    the noise term's part of r, so it suits any SNR. `trace` (steps, 2) gets r after exact
    selection, and the residual, for each outer step. Returns the number of those.
    """
    subcarriers, users = draft.arrivals.shape
    penalty, lowest_r = _start(targets, draft, split, softness)
    steps, tolerance, length = 0, np.inf, 1 / (4.0 * users)
    while steps < len(trace):
        for _ in range(_INNER_STEPS):
            slope = selection_block(targets, draft, split, penalty, lowest_r)
            for k in range(subcarriers):
                beamformer_block(draft, split, k, penalty, slope)
            if model.freedom.is_field:
                length = position_block(model, draft, split, penalty, length)
                steer(model, draft.places, split, TRUE)
            _listen(draft, split)
        selection_block(targets, draft, split, penalty, lowest_r)
        residual = 0.0
        for k in range(subcarriers):
            for user in range(users):
                apart = modulus(split.copies[k, user] - draft.arrivals[k, user])
                apart *= draft.selected[user] * np.sqrt(subcarriers * split.emphasis[k, user])
                residual = max(residual, apart)
        trace[steps, 0], trace[steps, 1] = _exact_objective(targets, draft, split), residual
        lowest_r, steps = min(lowest_r, trace[steps, 0]), steps + 1
        if residual < TOLERANCE:
            break
        if residual > tolerance:
            penalty *= _SHRINK
        for k in range(subcarriers if residual <= tolerance else 0):
            for user in range(users):
                step = (split.copies[k, user] - draft.arrivals[k, user]) * (1 / penalty)
                split.duals[k, user] = (split.duals[k, user] + step) * draft.selected[user]
        tolerance = 0.9 * residual
    return steps


@compiled
def _listen(draft: Draft, split: Split) -> None:
    for k in range(len(draft.weights)):
        for user in range(len(draft.selected)):
            draft.arrivals[k, user] = combine(split.channels[k, user], draft.weights[k])


@compiled
def _start(targets: Targets, draft: Draft, split: Split, softness: float) -> tuple[float, float]:
    """Set omega and lambda, and return the first kappa and r_0."""
    _listen(draft, split)
    subcarriers, antennas = draft.weights.shape
    noise, share, distortion = energy(draft.weights), 0.0, 0.0
    for user in range(len(draft.selected)):
        share += targets.shares[user] * draft.selected[user]
        distortion += targets.distortions[user] * draft.selected[user]
    lowest_r = omission_cost(targets.selects, share) + (noise + distortion) / share**2
    slope = 1 / (lowest_r * share**2)
    penalty = softness / (2 * slope * noise)
    for k in range(subcarriers):
        own_noise = energy(draft.weights[k : k + 1])
        for user in range(len(draft.selected)):
            demand, arrival = targets.demands[k, user], draft.arrivals[k, user]
            emphasis = own_noise / noise / max(demand**2, own_noise / (2 * antennas))
            dual = 2 * slope * draft.multipliers[k, user] / emphasis
            split.emphasis[k, user] = emphasis
            split.duals[k, user] = arrival * (dual / modulus(arrival))
            # A shift kappa lambda beyond the demand would flip that user's phase.
            penalty = min(penalty, 0.5 * demand / dual)
    return penalty, lowest_r


@compiled
def _exact_objective(targets: Targets, draft: Draft, split: Split) -> float:
    """r for the draft's beamformers and layout, with the best prefix of the users by noise."""
    (subcarriers, users), noises = draft.arrivals.shape, split.noises
    # On a wide band no order need hold the selection as a prefix, so the others are put last.
    is_open = targets.selects and subcarriers == 1
    for user in range(users):
        split.keys[user] = 0
    for k in range(subcarriers):
        norm, noises[k, users] = energy(draft.weights[k : k + 1]), 0.0
        for user in range(users):
            noises[k, user] = (
                norm * (targets.demands[k, user] / modulus(draft.arrivals[k, user])) ** 2
            )
            split.keys[user] += noises[k, user] if draft.selected[user] or is_open else np.inf
    sort_users(split)
    share, distortion, lowest = 0.0, 0.0, np.inf
    for rank in range(users):
        user, noise = split.order[rank], 0.0
        share, distortion = share + targets.shares[user], distortion + targets.distortions[user]
        for k in range(subcarriers):
            noises[k, users] = max(noises[k, users], noises[k, user])
            noise += noises[k, users]
        value = omission_cost(targets.selects, share) + (noise + distortion) / share**2
        if targets.selects or draft.selected[user]:
            lowest = min(lowest, value) if targets.selects else value
    return lowest
