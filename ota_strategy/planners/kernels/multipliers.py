"""The method of multipliers: it takes a draft to a local optimum, unless that proves poor."""

from typing import NamedTuple

import numpy as np

from ota_strategy.planners.kernels.arrays import (
    FALSE,
    SOFT_PENALTY,
    TRUE,
    Draft,
    Model,
    SingleArray,
    Targets,
    allowed_noise,
    energy,
    learners,
    modulus,
    share_price,
    total_cost,
)
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.descent import GRADIENT, descend
from ota_strategy.planners.kernels.lagrangian import evaluate
from ota_strategy.planners.kernels.packing import (
    ARRIVAL,
    COUNT,
    DEMAND,
    PRICE,
    SPREAD,
    WIDTH,
    Packed,
    pack,
    read_point,
    write_point,
)

STAGES = 7
_CHOOSING_STAGES = 4
_SHRINK = 0.65
_GAP_TOLERANCE = 2e-4
# The weight of the places' squared violations is this over the penalty; under soft demands, that.
_STIFFNESS, _SOFT_STIFFNESS = 0.8, 12.0
# Dropping a user saves at most alpha^2 of ||w||^2, and adding one costs at least its deficit^2.
# These factors keep to the changes that are likely to lower r. Annealing tries the doubtful ones.
_DROP_DISCOUNT = 0.28
_ADD_DISCOUNT = 0.028


class Workspace(NamedTuple):
    """The model packed for the selected users and for all, and the scratch of a descent."""

    chosen: Packed
    everyone: Packed
    scratch: SingleArray


@compiled
def optimise(
    model: Model,
    targets: Targets,
    draft: Draft,
    workspace: Workspace,
    stages: int,
    penalty: float,
    ceiling: float,
    eager: bool,
) -> tuple[float, float, int]:
    """Optimise `draft` in so many stages, each a descent and a dual step, from this `penalty`.

    Returns about its cost, the part of that for broken constraints, and the evaluations used.

    Each stage's minimum bounds the local optimum from below. Once that bound passes `ceiling`, the
    draft is left unfinished and its cost is infinite. If `eager`, the early stages also add and
    drop users where that is likely to lower r.
    """
    chosen, everyone, scratch = workspace
    free, selects = model.freedom, targets.selects
    if targets.is_soft:
        stages, penalty = 1, SOFT_PENALTY
    value, gap, work, has_changed = np.inf, 0.0, 0, True
    for stage in range(stages):
        if has_changed:
            pack(model, draft, chosen, FALSE)
        norm = np.sqrt(energy(draft.weights))
        write_point(model, draft, chosen, norm)
        offset, share, distortion = _write_demands(targets, draft, chosen, penalty, norm)
        allowed = allowed_noise(targets, share, ceiling) - distortion
        stiffness = _SOFT_STIFFNESS if targets.is_soft else _STIFFNESS / penalty
        stiffness *= targets.rigidity
        lowest, broken, steps = descend(
            chosen, scratch, penalty, stiffness, (allowed + offset) / norm**2
        )
        noise, work = lowest * norm**2 - offset, work + steps
        if not noise < allowed:
            return np.inf, 0.0, work

        read_point(model, draft, chosen, norm)
        if stage == 0 and (free.options or (free.movers and not free.is_field)):
            pack(model, draft, everyone, TRUE)
        listen(model, draft, everyone, scratch, norm)
        # To first order, removing a violation costs its penalty once more.
        gap = 0.0 if targets.is_soft else _dual_step(targets, draft, penalty)
        gap += norm**2 * broken
        value = total_cost(targets, share, noise + gap + distortion)

        price = share_price(targets, share, noise + distortion)
        choosing = eager and stage < _CHOOSING_STAGES
        has_changed = selects and _reselect(targets, draft, price, choosing)
        if not has_changed and gap < _GAP_TOLERANCE * noise:
            break
        penalty *= _SHRINK
    return value, gap, work


@compiled
def _write_demands(
    targets: Targets, draft: Draft, packed: Packed, penalty: float, norm: float
) -> tuple[float, float, float]:
    """Pack the raised demands. Returns what raising them adds, the users' share and distortion."""
    offset, share, distortion, count = 0.0, 0.0, 0.0, packed.sizes[COUNT]
    for k in range(len(draft.weights)):
        planes = packed.subcarriers[k]
        for index in range(count):
            user = packed.users[index]
            multiplier = draft.multipliers[k, user]
            planes[DEMAND, index] = (targets.demands[k, user] + penalty * multiplier) * (1 / norm)
            planes[PRICE, index] = targets.prices[k, user] * (1 / norm**2)
            offset += penalty * multiplier**2
        for index in range(count, packed.sizes[WIDTH]):
            planes[DEMAND, index] = planes[PRICE, index] = 0
    for index in range(count):
        share += targets.shares[packed.users[index]]
        distortion += targets.distortions[packed.users[index]]
    return offset, share, distortion


@compiled
def listen(model: Model, draft: Draft, everyone: Packed, scratch: SingleArray, norm: float) -> None:
    """Work out the draft's arrivals and spreads. Its weights have about this `norm`."""
    write_point(model, draft, everyone, norm)
    evaluate(everyone, everyone.point, scratch[GRADIENT], 0.0, 0.0)
    for k in range(len(draft.weights)):
        planes = everyone.subcarriers[k]
        for user in range(len(draft.selected)):
            arrival = complex(planes[ARRIVAL, user], planes[ARRIVAL + 1, user])
            draft.arrivals[k, user] = norm * arrival
            draft.spreads[k, user] = planes[SPREAD, user] if model.draws > 1 else 0.0


@compiled
def _dual_step(targets: Targets, draft: Draft, penalty: float) -> float:
    """Update the multipliers. Returns the penalty on the demands that are still not met."""
    gap = 0.0
    for user in range(len(draft.selected)):
        for k in range(len(draft.weights) if draft.selected[user] else 0):
            deficit = targets.demands[k, user] - modulus(draft.arrivals[k, user])
            change = max(deficit * (1 / penalty), -draft.multipliers[k, user])
            draft.multipliers[k, user] += change
            gap += penalty * change**2
    return gap


@compiled
def _reselect(targets: Targets, draft: Draft, price: float, choosing: bool) -> bool:
    """Add users who are served anyway; while `choosing`, also add and drop marginal ones.

    `price` is the rise in ||w||^2 that a unit of share is worth. Returns whether E changed.
    """
    changed, count = False, 0
    for user in range(learners(targets)):
        count += draft.selected[user]
    for user in range(learners(targets)):
        worth, squares = price * targets.shares[user] - targets.distortions[user], 0.0
        for k in range(len(draft.weights)):
            worth -= targets.prices[k, user] * draft.spreads[k, user]
            if draft.selected[user]:
                squares += draft.multipliers[k, user] ** 2
            else:
                squares += max(targets.demands[k, user] - modulus(draft.arrivals[k, user]), 0) ** 2
        if not draft.selected[user]:
            if worth > 0 and squares <= choosing * _ADD_DISCOUNT * worth:
                draft.selected[user] = changed = True
        elif choosing and count > 1 and _DROP_DISCOUNT * squares > worth:
            drop(draft, user)
            changed, count = True, count - 1
    return changed


@compiled
def drop(draft: Draft, user: int) -> None:
    """Take a user out of the selection."""
    draft.selected[user] = False
    for k in range(len(draft.weights)):
        draft.multipliers[k, user] = 0
