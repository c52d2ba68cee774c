"""A user's choice of its own port or place. For given weights, the others' do not matter."""

import numpy as np

from ota_strategy.planners.kernels.arrays import (
    HIGH,
    LOW,
    Draft,
    Model,
    Targets,
    phasor,
    single,
    uniform,
)
from ota_strategy.planners.kernels.candidates import COORDINATE, Survey, add_signals, clear
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.signals import coupling, path_signal

# A user with a region of its own tries so many random places in it, the first being its present.
_TRIED = 48


@compiled
def choose(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    user: int,
    by_strength: bool,
    luck: float,
) -> None:
    """Give a user the option with the least noise, the sum of b^2 / |z|^2 over the subcarriers.

    `by_strength` puts ||h||^2 in the place of |z|^2, as if the weights were matched to this user.
    With `luck`, it leaves its present option, and others count as up to that share noisier.
    """
    free, row, limits = model.freedom, len(model.links) + user, model.limits
    count = _TRIED if free.users_move else free.options
    places, noises, powers = survey.lines[COORDINATE:], survey.scores, survey.scores[count:]
    for axis in range(2 * free.users_move):
        low, high, fraction = limits[row, LOW, axis], limits[row, HIGH, axis], uniform()
        # These steps spread points evenly over a rectangle.
        step = single(0.5698403 if axis else 0.7548777)
        for index in range(count):
            spread = single(fraction) + step * single(np.int32(index))
            places[axis, index] = single(low) + single(high - low) * (spread - np.floor(spread))
        places[axis, 0] = draft.places[row, axis]
    for index in range(count):
        noises[index] = 0
    field, elements = survey.field, len(model.links)
    for k in range(len(draft.weights)):
        for index in range(count):
            powers[index] = single(1e-30)
        for beam in range(elements if by_strength else 1):
            _write_arrivals(model, draft, survey, k, user, count, beam if by_strength else -1)
            for index in range(count):
                powers[index] += field[0, index] ** 2 + field[1, index] ** 2
        demand = single((targets.demands[k, user] / targets.demands[0, user]) ** 2)
        for index in range(count):
            noises[index] += demand / powers[index]
    present = 0 if free.users_move else draft.picks[row]
    choice, least = present, np.inf if luck else noises[present] * single(0.9999)
    for index in range(count):
        if noises[index] < least and index != present:
            noise = noises[index] * (1 + luck * uniform()) if luck else noises[index]
            if noise < least:
                choice, least = index, noise
    if not free.users_move:
        draft.picks[row] = choice
    elif choice:
        draft.places[row, 0], draft.places[row, 1] = places[0, choice], places[1, choice]


@compiled
def _write_arrivals(
    model: Model, draft: Draft, survey: Survey, k: int, user: int, count: int, alone: int
) -> None:
    """Write z under each option to the field; or what one element receives `alone`, unless -1."""
    field, places = survey.field, survey.lines[COORDINATE:]
    clear(field, count)
    for path in range(model.gains.shape[1]):
        total, row = 0j, path * len(draft.selected) + user
        for element in range(max(alone, 0), len(model.links) if alone < 0 else alone + 1):
            factor = model.gains[k, path, user]
            factor *= coupling(model, draft, k, element) if alone < 0 else 1
            if model.freedom.users_move:
                total += factor * path_signal(model, draft, k, path, user, element)
            else:
                signals = model.signals[min(k, len(model.signals) - 1), row]
                add_signals(field, factor, signals, draft.picks[element], count)
        if model.freedom.users_move:
            real, imag = single(total.real), single(total.imag)
            rate_x, rate_y = model.departures[path, user, 0], model.departures[path, user, 1]
            for index in range(count):
                cosine, sine = phasor(rate_x * places[0, index] + rate_y * places[1, index])
                field[0, index] = field[0, index] + real * cosine - imag * sine
                field[1, index] = field[1, index] + real * sine + imag * cosine
