"""Changes of a control that need only the channel's `at`: try a few rows, and take the best."""

import numpy as np

from channel_sim.controls import Control
from channel_sim.controls.control import Value
from ota_strategy.planners.kernels.arrays import SOFT_PENALTY
from ota_strategy.planners.search.costs.protocol import Cost
from ota_strategy.planners.search.sample import Sample
from ota_strategy.planners.search.state import Setting, State

# So many rows are tried for an element: in a move, and in a greedy sweep.
_TRIES, _GREEDY_TRIES = 6, 16
# So often, a row is drawn from all that are allowed, and not from those nearby.
_FAR_ODDS = 0.35


def nearby(control: Control, value: Value, rng: np.random.Generator) -> Value:
    """A random setting of a control, at a distance from tiny to as far as its limits."""
    low, high = control.limits(value)
    reach = (high - low) * 10 ** rng.uniform(-0.7 if control.is_discrete else -2.3, 0)
    moved = control.coordinates(value) + reach * rng.uniform(-1, 1, low.shape)
    return control.nearest(moved) if control.is_discrete else np.clip(moved, low, high)


def jumped(
    sample: Sample,
    cost: Cost,
    state: State,
    name: str,
    count: int | None,
    is_greedy: bool,
    rng: np.random.Generator,
) -> Setting:
    """The setting after so many random elements, or all, have each taken the best of a few rows.

    If the jump `is_greedy`, an element may also stay.
    """
    space, setting = sample.space, state.setting
    control, smoothed = space.controls[name], cost.smoothed(state, sample.norms, SOFT_PENALTY)

    def score(tried: Setting) -> float:
        return smoothed(np.abs(sample.arrivals(tried, state.weights).means[:, state.selected]))[0]

    for element in rng.permutation(len(control.elements(control.plain)))[:count].tolist():
        value, settings = setting[name], [setting] if is_greedy else []
        for _ in range(_GREEDY_TRIES if is_greedy else _TRIES):
            drawn = control.random(rng) if rng.random() < _FAR_ODDS else nearby(control, value, rng)
            changed, row = value.copy(), control.elements(drawn)[element]
            control.elements(changed)[element] = row
            is_free = control.are_free(value, element, row[None])[0]
            if (
                is_free
                and not control.violation(changed)
                and space.allows(setting | {name: changed})
            ):
                settings.append(setting | {name: changed})
        setting = min(settings, key=score, default=setting)
    return setting
