"""The moves that take a draft out of its local optimum."""

import numpy as np

from ota_strategy.planners.kernels.arrays import (
    HIGH,
    LOW,
    TRUE,
    Draft,
    Model,
    Targets,
    energy,
    learners,
    modulus,
    phasor,
    power,
    uniform,
)
from ota_strategy.planners.kernels.candidates import Survey
from ota_strategy.planners.kernels.compiler import compiled
from ota_strategy.planners.kernels.multipliers import drop
from ota_strategy.planners.kernels.relocation import ANYWHERE, ELSEWHERE, GREEDY, relocate
from ota_strategy.planners.kernels.signals import element_signal
from ota_strategy.planners.kernels.users import choose

# The kinds of move are bit flags, since one move may do several of these things.
# Select users, drop some, turn some users' phases, and add noise to the weights:
ADD, DROP, TURN, SHAKE = 1, 2, 4, 8
# Relocate some elements together, some in turn, or all in turn; or put some anywhere:
RELOCATE, NUDGE, SWEEP, SCATTER = 16, 32, 64, 128
# Move one user to another strong option of its own, or every user to its strongest:
SWITCH, STRONGEST = 256, 512

_MAX_TURNED = 3
# So many antennas may be relocated on a grid at once, and so many elements in tables.
_MAX_ON_GRID, _MAX_IN_TABLES = 10, 6
_SWITCH_LUCK = 1.0


@compiled
def make_move(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    move: int,
) -> None:
    """Make a move. The draft's arrivals must be up to date, and are not afterwards."""
    (subcarriers, antennas), free, count = draft.weights.shape, model.freedom, 0
    for user in range(learners(targets)):
        count += draft.selected[user]
        if move & STRONGEST:
            choose(model, targets, draft, survey, user, TRUE, 0.0)
    several = 1 + int(-np.log(1 - uniform()) * max(1.0, count / 100))
    for _ in range(several if move & ADD else 0):
        user = _user_to_add(targets, draft)
        if user >= 0:
            draft.selected[user], count = True, count + 1
            if move & SWITCH:
                choose(model, targets, draft, survey, user, TRUE, _SWITCH_LUCK)
            elif not free.movers and subcarriers == 1 and uniform() < 0.3:
                _turn(model, targets, draft, user)
    for _ in range(min(several, count - 1) if move & DROP else 0):
        user = _limiting_user(targets, draft)
        if user >= 0:
            drop(draft, user)
    for _ in range(1 + int(uniform() * _MAX_TURNED) if move & TURN else 0):
        user = _limiting_user(targets, draft)
        if user >= 0:
            _turn(model, targets, draft, user)
    if move & SWITCH and not move & ADD:
        user = _limiting_user(targets, draft)
        if user >= 0:
            choose(model, targets, draft, survey, user, TRUE, _SWITCH_LUCK)
    if move & SHAKE:
        k = int(uniform() * subcarriers)
        size = 5 * uniform() if targets.is_soft else 1.8
        size *= np.sqrt(energy(draft.weights[k : k + 1]) / antennas)
        for antenna in range(antennas):
            draft.weights[k, antenna] += size * complex(uniform() - 0.5, uniform() - 0.5)
        for user in range(len(draft.selected)):
            draft.multipliers[k, user] = 0
    if move & (RELOCATE | NUDGE | SWEEP | SCATTER):
        _move_elements(model, targets, draft, survey, move)


@compiled
def _move_elements(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    move: int,
) -> None:
    free, chosen = model.freedom, survey.chosen
    if move & SCATTER and not model.tables[0, 1]:
        odds = uniform()
        for element in range(free.movers):
            for axis in range(free.axes if uniform() < odds else 0):
                low, high = model.limits[element, LOW, axis], model.limits[element, HIGH, axis]
                draft.places[element, axis] = low + uniform() * (high - low)
        return
    most = _MAX_ON_GRID if free.is_field else min(_MAX_IN_TABLES, free.movers)
    count = 1 + int(uniform() * most)
    count = free.movers if move & SWEEP else min(count, free.movers)
    for element in range(free.movers):
        chosen[element] = element
    # The chosen elements are sorted to the front. Antennas with small weights are likelier.
    for turn in range(0 if move & SWEEP else count):
        lowest, choice = np.inf, turn
        for index in range(turn, free.movers):
            score = uniform() + 0.45
            if free.is_field and len(draft.weights) == 1:
                score *= power(draft.weights[0, chosen[index]])
            if score < lowest:
                lowest, choice = score, index
        chosen[turn], chosen[choice] = chosen[choice], chosen[turn]
    is_greedy = not move & (RELOCATE | SCATTER)
    manner = GREEDY if is_greedy else ANYWHERE if move & SCATTER else ELSEWHERE
    for turn in range(count if is_greedy else 1):
        chosen[0] = chosen[turn]
        relocate(model, targets, draft, survey, 1 if is_greedy else count, manner)


@compiled
def _user_to_add(targets: Targets, draft: Draft) -> int:
    """A random unselected user, most likely one with a small deficit for its share; or -1."""
    best, choice = 0.0, -1
    for user in range(len(draft.selected)):
        if not draft.selected[user]:
            cost = targets.distortions[user] + 1e-300
            for k in range(len(draft.weights)):
                cost += max(targets.demands[k, user] - modulus(draft.arrivals[k, user]), 0.0) ** 2
                cost += targets.prices[k, user] * draft.spreads[k, user]
            score = targets.shares[user] / cost
            if score > best:
                score *= uniform() ** 2
            if score > best:
                best, choice = score, user
    return choice


@compiled
def _limiting_user(targets: Targets, draft: Draft) -> int:
    """A random selected user, most likely one that adds much to the cost; or -1."""
    best, choice = 0.0, -1
    for user in range(learners(targets)):
        score = 0.0
        for k in range(len(draft.weights) if draft.selected[user] else 0):
            pull = draft.multipliers[k, user]
            if targets.is_soft:
                pull = max(targets.demands[k, user] - modulus(draft.arrivals[k, user]), 0.0)
            score += pull**2 + targets.prices[k, user] * draft.spreads[k, user]
        if targets.selects and draft.selected[user]:
            score = (score + targets.distortions[user]) / targets.shares[user]
        if score > best:
            score *= uniform() ** 4
        if score > best:
            best, choice = score, user
    return choice


@compiled
def _turn(model: Model, targets: Targets, draft: Draft, user: int) -> None:
    """Change w so that `user` meets its demand on one subcarrier with a very different phase."""
    k = int(uniform() * len(draft.weights))
    arrival = draft.arrivals[k, user]
    cosine, sine = phasor(0.2 + 0.6 * uniform())
    wanted = arrival * complex(cosine, sine) * (targets.demands[k, user] / modulus(arrival))
    push = 1.25 * (wanted - arrival).conjugate()
    for element in range(len(model.links)):
        signal = push * element_signal(model, draft, k, user, element)
        for antenna in range(model.feeds[element, 0], model.feeds[element, 1]):
            draft.weights[k, antenna] += signal * model.links[element, antenna]
