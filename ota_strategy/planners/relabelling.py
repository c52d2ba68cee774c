"""Identical antennas take the shortest way to a new layout.

A search finds a set of places, and numbers them by chance. If it makes no difference which antenna
stands where, each place can go to the antenna for which that means the least travel.
"""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from channel_sim.arrays import FloatArray, IntArray
from channel_sim.channels import Controls
from channel_sim.channels.derived import stacked
from channel_sim.channels.protocol import control_violation
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem

# Lengths in wavelengths, and channels as a share of a user's largest, that count as the same.
_SAME_LENGTH, _SAME_CHANNEL = 1e-12, 1e-9


def relabelled(problem: Problem, plan: Plan, previous: Plan | None) -> Plan:
    """The verified `plan`, with its antennas numbered so that they travel least from `previous`.

    The plan itself is returned if that gains nothing, if it stands on the fixed array, or if the
    antennas differ. Its r, its error and every user's link stay as they are.
    """
    region, layout = problem.region, plan.positions
    before = previous.positions if previous else None
    if region is None or layout is None or before is None or before.shape != layout.shape:
        return plan
    start = before if region.anchor is None else region.anchor
    if np.array_equal(start, layout) or replace(region, anchor=None).is_fixed(layout):
        return plan
    order = _shortest_way(start, layout)
    if order is None or region.violation(layout[order]):
        return plan
    moved = replace(plan, positions=layout[order], beamformer=plan.beamformer.take(order, axis=-1))
    for controls in _reordered_controls(problem, plan.controls, order):
        trial = replace(moved, controls=controls)
        is_allowed = not control_violation(problem.channel, controls)
        if is_allowed and _has_same_channels(problem, plan, trial, order):
            return trial
    return plan


def _shortest_way(start: FloatArray, places: FloatArray) -> IntArray | None:
    """The index of each antenna's place, or None if antenna i may as well take place i.

    This is the bottleneck assignment: the longest move is least, and then the sum of their squares.
    """
    ways = np.linalg.norm(start[:, None] - places, axis=2)
    if (ways.diagonal() <= ways.min(axis=1)).all():
        return None
    from scipy.optimize import linear_sum_assignment

    def suffices(limit: float) -> bool:
        too_long = ways > limit
        return not too_long[linear_sum_assignment(too_long)].any()

    lengths = np.unique(ways)
    longest = lengths[bisect.bisect_left(lengths, True, key=suffices)]
    costs = np.where(ways <= longest + _SAME_LENGTH, ways**2, np.inf)
    antennas, order = linear_sum_assignment(costs)
    is_shorter = costs[antennas, order].sum() < costs.trace() * (1 - _SAME_LENGTH)
    return order if is_shorter else None


def _reordered_controls(problem: Problem, setting: Controls, order: IntArray) -> Iterator[Controls]:
    """The setting, for each guess at the controls whose rows belong to the antennas.

    Their shape does not settle that, since an RIS may have as many elements as there are antennas.
    """
    names = [
        name
        for name, control in problem.controls.items()
        if not control.per_user and setting[name].shape[:1] == order.shape
    ]
    for count in range(len(names), -1, -1):
        for chosen in itertools.combinations(names, count):
            yield {**setting, **{name: setting[name][order] for name in chosen}}


def _has_same_channels(problem: Problem, plan: Plan, trial: Plan, order: IntArray) -> bool:
    """Whether `trial` has the plan's channels in this order, on every subcarrier and CSI sample."""
    for samples in problem.rows(plan.robust):
        wanted = stacked(samples, plan.positions, plan.controls)[..., order]
        found = stacked(samples, trial.positions, trial.controls)
        largest = np.abs(wanted).max(axis=-1, keepdims=True)
        if not (np.abs(found - wanted) <= _SAME_CHANNEL * largest).all():
            return False
    return True
