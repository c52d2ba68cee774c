"""Simulated annealing over local optima: disturb a draft, settle it, and keep it if it is good."""

import numpy as np

from channel_sim.arrays import IntArray
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.relocation import relocate
from ota_strategy.planners.kernels.settling import settle
from ota_strategy.planners.kernels.state import (
    Draft,
    Scene,
    copy_draft,
    energy,
    members,
    modulus,
)
from ota_strategy.planners.kernels.waves import channel_at, pack_paths, phasor

# The kinds of move: select a user, drop one, turn a user's phase, add noise to the weights, and
# relocate antennas. They are bit flags, since one move may do several of these.
ADD, DROP, TURN, SHAKE, RELOCATE = 1, 2, 4, 8, 16

_MAX_TURNED = 3
_MAX_RELOCATED = 10
# Making a move takes about as long as this many evaluations.
_OVERHEAD = 10
# Returning to the same optimum must not count as progress.
_MIN_GAIN = 2e-4
_FIRM_PENALTY = 0.1
_MOVE_PENALTY = 0.22
_ROUGH_PENALTY = 0.33
# `settle(eager=True)` saves many moves, but may misjudge a user every time, so it is not always on.
_EAGER_ODDS = 0.6


@compiled_entry
def anneal(
    scene: Scene,
    best: Draft,
    best_value: float,
    spares: tuple[Draft, Draft],
    rough: bool,
    menu: IntArray,
    work: int,
    heat: float,
    rng: np.random.Generator,
) -> float:
    """Improve `best` in place, and return the estimate of its r.

    Parameters
    ----------
    best_value, rough
        The last estimate of r. If it is infinite, the draft is settled first: freely if it is
        `rough`, a random start, and otherwise close to where it is.
    spares
        Two drafts to work in.
    menu
        The moves to draw from, with equal odds.
    work
        The budget, in evaluations of the Lagrangian.
    heat
        The typical relative rise in r that is accepted at first. It falls to zero.
    """
    current, trial = spares
    all_users = pack_paths(scene, np.arange(len(best.selected)))
    if best_value == np.inf:
        penalty = _ROUGH_PENALTY if rough else _FIRM_PENALTY
        best_value, _ = settle(scene, all_users, best, penalty, np.inf, rough)
    copy_draft(best, current)
    value, spent = best_value, 0
    while spent < work and value < np.inf:
        copy_draft(current, trial)
        move = menu[int(rng.random() * len(menu))]
        disturb(scene, trial, move, rng)
        if move & RELOCATE:
            count = min(1 + int(rng.random() * _MAX_RELOCATED), len(trial.weights))
            relocate(scene, trial, count, rng)
        rise = -heat * (1 - spent / work) * np.log(1 - rng.random())
        ceiling = value * (1 - _MIN_GAIN + rise)
        penalty = _ROUGH_PENALTY if move & SHAKE else _MOVE_PENALTY
        found, steps = settle(scene, all_users, trial, penalty, ceiling, rng.random() < _EAGER_ODDS)
        spent += steps + _OVERHEAD
        if found < ceiling:
            value = found
            copy_draft(trial, current)
            if found < best_value:
                best_value = found
                copy_draft(trial, best)
    return best_value


@compiled
def disturb(scene: Scene, draft: Draft, move: int, rng: np.random.Generator) -> None:
    """Make the parts of a move that change the selection and the weights."""
    antennas, count = len(draft.weights), len(members(draft.selected))
    several = 1 + int(-np.log(1 - rng.random()) * max(1.0, count / 100))
    for _ in range(several if move & ADD else 0):
        user = _user_to_add(scene, draft, rng)
        if user >= 0:
            draft.selected[user], count = True, count + 1
            if not scene.movable and rng.random() < 0.3:
                _turn(scene, draft, user, rng)
    for _ in range(min(several, count - 1) if move & DROP else 0):
        user = _limiting_user(scene, draft, rng)
        if user >= 0:
            draft.selected[user], draft.multipliers[user] = False, 0.0
    for _ in range(1 + int(rng.random() * _MAX_TURNED) if move & TURN else 0):
        user = _limiting_user(scene, draft, rng)
        if user >= 0:
            _turn(scene, draft, user, rng)
    if move & SHAKE:
        size = 1.8 * np.sqrt(energy(draft.weights) / antennas)
        for antenna in range(antennas):
            draft.weights[antenna] += size * complex(rng.random() - 0.5, rng.random() - 0.5)
        for user in range(len(draft.selected)):
            draft.multipliers[user] = 0


@compiled
def _user_to_add(scene: Scene, draft: Draft, rng: np.random.Generator) -> int:
    """A random unselected user, most likely one with a small deficit for its share; or -1."""
    best, choice = 0.0, -1
    for user in range(len(draft.selected)):
        if not draft.selected[user]:
            score = scene.shares[user] / (scene.demands[user] - modulus(draft.arrivals[user])) ** 2
            if score > best:
                score *= rng.random() ** 2
            if score > best:
                best, choice = score, user
    return choice


@compiled
def _limiting_user(scene: Scene, draft: Draft, rng: np.random.Generator) -> int:
    """A random user whose demand binds, most likely one with a large multiplier; or -1."""
    best, choice = 0.0, -1
    for user in range(len(draft.selected)):
        score = draft.multipliers[user] ** 2 / (1.0 if scene.everyone else scene.shares[user])
        if score > best:
            score *= rng.random() ** 4
        if score > best:
            best, choice = score, user
    return choice


@compiled
def _turn(scene: Scene, draft: Draft, user: int, rng: np.random.Generator) -> None:
    """Change w so that `user` meets its demand with a very different phase."""
    arrival = draft.arrivals[user]
    cosine, sine = phasor(0.2 + 0.6 * rng.random())
    wanted = arrival * complex(cosine, sine) * (scene.demands[user] / modulus(arrival))
    push = 1.25 * (wanted - arrival).conjugate()
    for antenna in range(len(draft.weights)):
        draft.weights[antenna] += push * channel_at(scene, user, draft.positions, antenna)
