"""Relocation: take some elements out, and put each where it best serves the weakest users."""

import numpy as np

from ota_strategy.planners.kernels.arrays import (
    ANCHOR,
    SOFT_PENALTY,
    Draft,
    Model,
    Targets,
    energy,
    learners,
    modulus,
    power,
    uniform,
)
from ota_strategy.planners.kernels.candidates import (
    COORDINATE,
    Survey,
    next_above,
    score_grid,
    score_table,
)
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.signals import coupling, element_signal, field_signals

# No antenna may land within this many wavelengths of where the first one stood. Otherwise they
# would all return to their old places.
MIN_JUMP = 0.35
# In a table, the first element instead avoids signals whose correlation with its own is above this.
_ALIKE = 0.7
# So many of a table's best candidates are scored exactly.
SHORTLIST = 6
# A candidate's gain is lowered by up to this share, so that a move does not always repeat.
_LUCK = 0.25
# How the first element of a move takes its candidate: the best, which may be its present one; about
# the best; about the best that is unlike its present one; or any. The later ones are `LUCKY`.
GREEDY, LUCKY, ELSEWHERE, ANYWHERE = range(4)


@compiled
def relocate(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    count: int,
    manner: int,
) -> None:
    """Relocate the first `count` of `survey.chosen`, and update the selected users' arrivals.

    The `manner` is one of those above. On a grid it is always `LUCKY`.
    """
    free, norm, first = model.freedom, np.sqrt(energy(draft.weights)), survey.chosen[0]
    vacated = complex(draft.places[first, 0], draft.places[first, 1])
    for turn in range(count - 1, -1, -1):
        survey.is_out[survey.chosen[turn]] = True
        _read_column(model, draft, survey, survey.chosen[turn])
        _add_column(model, draft, survey, survey.chosen[turn], -1.0)
    for turn in range(count):
        element = survey.chosen[turn]
        _write_pulls(targets, draft, survey, norm)
        if free.is_field:
            _take_best_point(model, draft, survey, element, vacated)
        else:
            own = manner if turn == 0 else LUCKY
            _take_best_row(model, targets, draft, survey, element, norm, own)
        _read_column(model, draft, survey, element)
        if free.own_chains:
            antenna = model.feeds[element, 0]
            for k in range(len(draft.weights)):
                matched = _matched_coupling(targets, draft, survey, k, norm)
                draft.weights[k, antenna] = matched.conjugate()
        _add_column(model, draft, survey, element, 1.0)
        survey.is_out[element] = False


@compiled
def _read_column(model: Model, draft: Draft, survey: Survey, element: int) -> None:
    if model.freedom.is_field and not model.freedom.users_move:
        field_signals(model, draft.places[element, 0], draft.places[element, 1], survey.column)
        return
    for user in range(len(draft.selected)):
        for k in range(len(draft.weights) if draft.selected[user] else 0):
            survey.column[k, user] = element_signal(model, draft, k, user, element)


@compiled
def _add_column(model: Model, draft: Draft, survey: Survey, element: int, sign: float) -> None:
    for k in range(len(draft.weights)):
        factor = sign * coupling(model, draft, k, element)
        for user in range(len(draft.selected)):
            if draft.selected[user]:
                draft.arrivals[k, user] += factor * survey.column[k, user]


@compiled
def _write_pulls(targets: Targets, draft: Draft, survey: Survey, norm: float) -> None:
    """Each user's multiplier after a dual step, over `norm`, with its arrival's phase undone."""
    users = learners(targets)
    for k in range(len(draft.weights)):
        for other in range(users, len(draft.selected)):
            damping = targets.dampings[other - users]
            survey.pulls[k, other] = -damping / norm * draft.arrivals[k, other].conjugate()
        for user in range(users):
            survey.pulls[k, user] = 0
            if draft.selected[user]:
                arrival = draft.arrivals[k, user] + 1e-100
                size = modulus(arrival)
                pull = draft.multipliers[k, user] + (targets.demands[k, user] - size) / SOFT_PENALTY
                if pull > 0:
                    survey.pulls[k, user] = arrival.conjugate() * (pull / (size * norm))


@compiled
def _matched_coupling(
    targets: Targets, draft: Draft, survey: Survey, k: int, norm: float
) -> complex:
    """The best coupling for the element whose signals are in `survey.column`, by a Newton step."""
    field, curvature, users = 0j, 1.0, learners(targets)
    for other in range(users, len(draft.selected)):
        field += survey.pulls[k, other] * survey.column[k, other]
        curvature += targets.dampings[other - users] * power(survey.column[k, other])
    for user in range(users):
        if survey.pulls[k, user] != 0:
            field += survey.pulls[k, user] * survey.column[k, user]
            curvature += power(survey.column[k, user]) / SOFT_PENALTY
    return field.conjugate() * (norm / curvature)


@compiled
def _room(model: Model, draft: Draft, survey: Survey, element: int, place: complex) -> float:
    """1 if the element may stand at `place`, 0 if not, and between these for a near miss."""
    free, room, limits = model.freedom, 1.0, model.limits[element]
    if power(place - complex(limits[ANCHOR, 0], limits[ANCHOR, 1])) > free.max_travel**2:
        return 0.0
    # The grid's lines already allow for the rule `per_axis`.
    if free.crowding == 0 or (free.is_field and free.per_axis):
        return 1.0
    for other in range(free.movers):
        apart = place - complex(draft.places[other, 0], draft.places[other, 1])
        if survey.is_out[other] or not (free.per_axis or power(apart) < free.gap_x**2):
            continue
        overlap = free.gap_x - modulus(apart)
        if free.per_axis:
            overlap = max(free.gap_x - abs(apart.real), free.gap_y - abs(apart.imag))
        room *= max(1 - free.crowding * max(overlap - 1e-10, 0.0) ** 2, 0.0)
    return room


@compiled
def _take_best_point(
    model: Model,
    draft: Draft,
    survey: Survey,
    element: int,
    vacated: complex,
) -> None:
    """Put an antenna on the free point of a grid that has about the best score."""
    (width, count), lines, best = score_grid(model, draft, survey, element), survey.lines, 0.0
    for index in range(count):
        if survey.scores[index] > best:
            x, y = lines[COORDINATE, index // width], lines[COORDINATE + 1, index % width]
            place = complex(np.float64(x), np.float64(y))
            score = survey.scores[index] * (1 - _LUCK * uniform())
            if score > best and power(place - vacated) >= MIN_JUMP**2:
                score *= _room(model, draft, survey, element, place)
                if score > best:
                    best, draft.places[element, 0], draft.places[element, 1] = score, x, y


@compiled
def _take_best_row(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    element: int,
    norm: float,
    manner: int,
) -> None:
    """Give an element the free candidate of its table that lowers the cost most.

    If it must go `ELSEWHERE`, `survey.column` holds the signals that it had.
    """
    first, count = score_table(model, draft, survey, element)
    is_greedy, is_banned = manner == GREEDY, manner == ELSEWHERE
    for index in range(count if manner == ANYWHERE else 0):
        survey.scores[index] = uniform()
    ranks, scores, length, least = survey.ranks, survey.rank_scores, 0, -np.inf
    index = -1
    while True:
        index = next_above(survey.scores, index + 1, count, least)
        if index == count:
            break
        score, pick = survey.scores[index], first + index
        place = complex(model.origins[pick, 0], model.origins[pick, 1])
        if _room(model, draft, survey, element, place) < 0.8:
            continue
        if is_banned and _resembles(model, draft, survey, pick):
            continue
        rank = length
        while rank > 0 and scores[rank - 1] < score:
            scores[rank], ranks[rank] = scores[rank - 1], ranks[rank - 1]
            rank -= 1
        scores[rank], ranks[rank], length = score, pick, min(length + 1, SHORTLIST)
        least = scores[length - 1] if length == SHORTLIST else least

    choice, x, y = draft.picks[element], draft.places[element, 0], draft.places[element, 1]
    best = -np.inf
    for rank in range(-1 if is_greedy else 0, min(length, 1) if manner == ANYWHERE else length):
        if rank >= 0:
            pick = draft.picks[element] = ranks[rank]
            draft.places[element, 0] = model.origins[pick, 0]
            draft.places[element, 1] = model.origins[pick, 1]
        _read_column(model, draft, survey, element)
        gain = _gain(model, targets, draft, survey, element, norm)
        gain -= 0.0 if is_greedy else _LUCK * uniform() * abs(gain)
        if gain > best:
            best, choice = gain, draft.picks[element]
            x, y = draft.places[element, 0], draft.places[element, 1]
    draft.picks[element], draft.places[element, 0], draft.places[element, 1] = choice, x, y


@compiled
def _gain(
    model: Model, targets: Targets, draft: Draft, survey: Survey, element: int, norm: float
) -> float:
    """How much the Lagrangian falls if the element returns with the signals in `survey.column`."""
    gain, users = 0.0, learners(targets)
    for k in range(len(draft.weights)):
        if model.freedom.own_chains:
            factor = _matched_coupling(targets, draft, survey, k, norm)
            gain -= power(factor)
        else:
            factor = coupling(model, draft, k, element)
        for other in range(users, len(draft.selected)):
            arrival, change = draft.arrivals[k, other], factor * survey.column[k, other]
            gain += targets.dampings[other - users] * (power(arrival) - power(arrival + change))
        for user in range(users):
            if draft.selected[user]:
                demand = targets.demands[k, user] + SOFT_PENALTY * draft.multipliers[k, user]
                size = modulus(draft.arrivals[k, user] + factor * survey.column[k, user])
                gain += SOFT_PENALTY * norm**2 * power(survey.pulls[k, user])
                gain -= max(demand - size, 0.0) ** 2 / SOFT_PENALTY
    return gain


@compiled
def _resembles(model: Model, draft: Draft, survey: Survey, pick: int) -> bool:
    """Whether a candidate gives nearly the signals in `survey.column`, on the first subcarrier."""
    product, first_power, second_power, users = 0j, 0.0, 0.0, len(draft.selected)
    for user in range(users):
        if draft.selected[user]:
            signal, other = 0j, survey.column[0, user]
            for path in range(model.gains.shape[1]):
                parts = model.signals[0, path * users + user]
                signal += model.gains[0, path, user] * complex(parts[0, pick], parts[1, pick])
            product += signal.conjugate() * other
            first_power, second_power = first_power + power(signal), second_power + power(other)
    likeness = modulus(product) if model.freedom.own_chains else product.real
    return bool(likeness > _ALIKE * np.sqrt(first_power * second_power))
