"""Settle a draft: bring it to a nearby local optimum, or find early that this will be poor."""

import numpy as np

from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.descent import UNIT, Landscape, descend, read_point, write_point
from ota_strategy.planners.kernels.spacing import layout_penalty
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    energy,
    members,
    modulus,
    omission_cost,
)
from ota_strategy.planners.kernels.waves import PackedPaths, pack_paths, receive, single

_STAGES = 7
_CHOOSING_STAGES = 4
_SHRINK = 0.65
_GAP_TOLERANCE = 2e-4
_STIFFNESS = 0.8
# Dropping a user saves at most alpha^2 of ||w||^2, and adding one costs at least its deficit^2.
# These factors keep to the changes that are likely to lower r. Annealing tries the doubtful ones.
_DROP_DISCOUNT = 0.28
_ADD_DISCOUNT = 0.028


@compiled
def settle(
    scene: Scene, all_users: PackedPaths, draft: Draft, penalty: float, ceiling: float, eager: bool
) -> tuple[float, int]:
    """Optimise `draft` by the method of multipliers. Returns about its r, and the evaluations used.

    Each stage's minimum bounds the local optimum from below. Once that bound passes `ceiling`, the
    draft is left unfinished and the estimate is infinite. If `eager`, the early stages also add and
    drop users where that is likely to lower r.
    """
    weights, _, selected, multipliers, _ = draft
    antennas = len(weights)
    unit = UNIT * np.sqrt(antennas)
    point = np.zeros((4 if scene.movable else 2) * antennas, single)
    users = members(selected)
    packed = pack_paths(scene, users)
    value, work = np.inf, 0
    for stage in range(_STAGES):
        norm = np.sqrt(energy(weights))
        write_point(scene, draft, norm, unit, point)
        demands, offset, share = np.zeros(packed.arrivals.shape[1], single), 0.0, 0.0
        for place in range(len(users)):
            user = users[place]
            demands[place] = (scene.demands[user] + penalty * multipliers[user]) / norm
            offset += penalty * multipliers[user] ** 2
            share += scene.shares[user]

        allowed = (ceiling - omission_cost(scene, share)) * share**2
        stiffness = _STIFFNESS / penalty
        landscape = Landscape(packed, scene.bounds, demands, penalty, stiffness, unit)
        lowest, steps = descend(landscape, point, (allowed + offset) / norm**2)
        noise, work = lowest * norm**2 - offset, work + steps
        if not noise < allowed:
            return np.inf, work

        receive(all_users, point, unit)
        read_point(scene, draft, norm, unit, point, all_users.arrivals)
        # To first order, removing a violation costs its penalty once more.
        gap = update_multipliers(scene, draft, penalty)
        if scene.movable:
            unused = np.zeros(len(point), single)
            gap += norm**2 * layout_penalty(scene.bounds, point, unit, stiffness, unused)
        value = omission_cost(scene, share) + (noise + gap) / share**2

        price = 8 * (1 - share) * share**2 + 2 * noise / share
        choosing = eager and stage < _CHOOSING_STAGES
        if not scene.everyone and reselect(scene, draft, price, choosing):
            users = members(selected)
            packed = pack_paths(scene, users)
        elif gap < _GAP_TOLERANCE * noise:
            break
        penalty *= _SHRINK
    return value, work


@compiled
def update_multipliers(scene: Scene, draft: Draft, penalty: float) -> float:
    """Take one dual step. Returns the penalty on the demands that are still not met."""
    gap = 0.0
    for user in range(len(draft.selected)):
        if draft.selected[user]:
            deficit = scene.demands[user] - modulus(draft.arrivals[user])
            change = max(deficit / penalty, -draft.multipliers[user])
            draft.multipliers[user] += change
            gap += penalty * change**2
    return gap


@compiled
def reselect(scene: Scene, draft: Draft, price: float, choosing: bool) -> bool:
    """Add users who are served anyway; while `choosing`, also add and drop marginal ones.

    `price` is the rise in ||w||^2 that a unit of share is worth. Returns whether E changed.
    """
    changed, count = False, len(members(draft.selected))
    for user in range(len(draft.selected)):
        worth = price * scene.shares[user]
        if not draft.selected[user]:
            deficit = scene.demands[user] - modulus(draft.arrivals[user])
            if deficit <= 0 or (choosing and deficit**2 < _ADD_DISCOUNT * worth):
                draft.selected[user] = changed = True
        elif choosing and count > 1 and _DROP_DISCOUNT * draft.multipliers[user] ** 2 > worth:
            draft.selected[user], draft.multipliers[user] = False, 0.0
            changed, count = True, count - 1
    return changed
