"""Bring a draft to a nearby optimum quickly, or find out early that it is not worth it."""

import numpy as np

from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.descent import Landscape, descend
from ota_strategy.planners.kernels.spacing import trespass
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    energy,
    members,
    modulus,
    omission,
)
from ota_strategy.planners.kernels.waves import Bundle, bundle_of, receive, single

_STAGES = 7
_CHOOSING_STAGES = 4
_SHRINK = 0.65
_GAP_TOLERANCE = 2e-4
_STIFFNESS = 0.8
# Positions in units of this times sqrt(N) wavelengths curve the landscape as much as weights do.
_UNIT = 0.23
# Dropping a user saves at most alpha^2 of ||w||^2, and adding one costs at least its deficit^2.
# Discounted by these factors, a change is likely to pay; the moves try the doubtful ones.
_DROP_DISCOUNT = 0.28
_ADD_DISCOUNT = 0.028


@compiled
def settle(
    scene: Scene, crowd: Bundle, draft: Draft, penalty: float, ceiling: float, eager: bool
) -> tuple[float, int]:
    """The method of multipliers. Returns an estimate of r, and the number of evaluations.

    Each stage's minimum bounds the local optimum from below. Once it passes `ceiling`, the draft
    is left half done and the estimate is infinite. `crowd` is the bundle of all users.
    If `eager`, the early stages also add and drop users where that is likely to pay.
    """
    weights, positions, selected, multipliers, arrivals = draft
    antennas = len(weights)
    unit = _UNIT * np.sqrt(antennas)
    point = np.zeros((4 if scene.movable else 2) * antennas, single)
    users = members(selected)
    bundle = bundle_of(scene, users)
    value, work = np.inf, 0
    for stage in range(_STAGES):
        norm = np.sqrt(energy(weights))
        for antenna in range(antennas):
            point[antenna] = weights[antenna].real / norm
            point[antennas + antenna] = weights[antenna].imag / norm
            for axis in range(2 * scene.movable):
                point[(2 + axis) * antennas + antenna] = positions[antenna, axis] / unit
        demands, offset, share = np.zeros(bundle.arrivals.shape[1], single), 0.0, 0.0
        for place in range(len(users)):
            user = users[place]
            demands[place] = (scene.demands[user] + penalty * multipliers[user]) / norm
            offset += penalty * multipliers[user] ** 2
            share += scene.shares[user]

        allowed, stiffness = (ceiling - omission(scene, share)) * share**2, _STIFFNESS / penalty
        landscape = Landscape(bundle, scene.bounds, demands, penalty, stiffness, unit)
        lowest, steps = descend(landscape, point, (allowed + offset) / norm**2)
        noise, work = lowest * norm**2 - offset, work + steps
        if not noise < allowed:
            return np.inf, work

        receive(crowd, point, unit)
        for user in range(len(selected)):
            arrivals[user] = norm * complex(crowd.arrivals[0, user], crowd.arrivals[1, user])
        for antenna in range(antennas):
            weights[antenna] = norm * complex(point[antenna], point[antennas + antenna])
            for axis in range(2 * scene.movable):
                positions[antenna, axis] = unit * point[(2 + axis) * antennas + antenna]
        # To first order, removing a violation costs its penalty once more.
        gap = _update_multipliers(scene, draft, penalty)
        if scene.movable:
            unused = np.zeros(len(point), single)
            gap += norm**2 * trespass(scene.bounds, point, unit, stiffness, unused)
        value = omission(scene, share) + (noise + gap) / share**2

        price = 8 * (1 - share) * share**2 + 2 * noise / share
        choosing = eager and stage < _CHOOSING_STAGES
        if not scene.everyone and _reselect(scene, draft, price, choosing):
            users = members(selected)
            bundle = bundle_of(scene, users)
        elif gap < _GAP_TOLERANCE * noise:
            break
        penalty *= _SHRINK
    return value, work


@compiled
def _update_multipliers(scene: Scene, draft: Draft, penalty: float) -> float:
    """One dual step. Returns the penalty on what is still violated."""
    gap = 0.0
    for user in range(len(draft.selected)):
        if draft.selected[user]:
            deficit = scene.demands[user] - modulus(draft.arrivals[user])
            change = max(deficit / penalty, -draft.multipliers[user])
            draft.multipliers[user] += change
            gap += penalty * change**2
    return gap


@compiled
def _reselect(scene: Scene, draft: Draft, price: float, choosing: bool) -> bool:
    """Add users who are served anyway; while `choosing`, also make the changes likely to pay.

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
