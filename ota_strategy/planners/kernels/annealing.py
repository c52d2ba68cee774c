"""One batch of the search: simulated annealing over local optima, on a model of the channel."""

from typing import NamedTuple

import numpy as np

from channel_sim.arrays import IntArray
from ota_strategy.planners.kernels.arrays import (
    FALSE,
    TRUE,
    Draft,
    Model,
    Targets,
    copy_draft,
    energy,
    learners,
    modulus,
    single,
    uniform,
)
from ota_strategy.planners.kernels.candidates import LINE_ROWS, MAX_LINES, WINDOW, Survey
from ota_strategy.planners.kernels.compiler import compiled, compiled_entry
from ota_strategy.planners.kernels.descent import LEAST_SCRATCH_COLUMNS, SCRATCH_ROWS
from ota_strategy.planners.kernels.moves import SCATTER, SHAKE, STRONGEST, SWITCH, make_move
from ota_strategy.planners.kernels.multipliers import STAGES, Workspace, listen, optimise
from ota_strategy.planners.kernels.packing import DRAWN, LANES, Packed, pack
from ota_strategy.planners.kernels.relocation import SHORTLIST
from ota_strategy.planners.kernels.users import choose

# Returning to the same optimum must not count as progress.
MIN_GAIN = 2e-4
# Making a move takes about as long as this many evaluations.
_OVERHEAD = 10
# The first penalty after no move, after most moves, and after those that upset the multipliers.
_FIRM_PENALTY, _MOVE_PENALTY, _ROUGH_PENALTY = 0.1, 0.28, 0.33
# Eager changes of the selection save many moves, but may misjudge a user every time.
_EAGER_ODDS = 0.6
# The users' own choices may yet make up for a cost that lies this share above the ceiling.
_LENIENCE = 0.08
# During a move, a user keeps its option while its arrival is this many times its demand.
_CONTENT = 1.2


class Batch(NamedTuple):
    """What `anneal` does. It makes the `first` move, and then draws from `menu` with equal odds.

    Attributes
    ----------
    work
        The budget for the moves after the first, in evaluations of the Lagrangian.
    first_heat, last_heat
        The typical relative rise in cost that is accepted, at the start and at the end.
    is_rough
        Whether the draft is a random start, and so far from any optimum.
    ceiling
        The batch is given up if the first move leads to a higher cost than this.
    """

    menu: IntArray
    work: int = 0
    first_heat: float = 0.0
    last_heat: float = 0.0
    first: int = 0
    is_rough: bool = False
    ceiling: float = np.inf


@compiled_entry
def anneal(
    model: Model, targets: Targets, best: Draft, batch: Batch, seed: int
) -> tuple[float, float, int]:
    """Run a batch from the draft `best`, which becomes the lowest optimum that a move led to.

    If no move was accepted, it becomes the optimum next to the start. Returns about its cost, the
    part of that for broken constraints, and the work done.
    """
    np.random.seed(seed)  # noqa: NPY002
    (subcarriers, paths, users), (elements, antennas) = model.gains.shape, model.links.shape
    bands, columns = max(len(model.signals), len(model.rates)), paths * (users + LANES)
    # This floor keeps arrays so far apart that loops over two of them always vectorise.
    length = max(2 * (subcarriers * antennas + elements + users + LANES), 8 * LEAST_SCRATCH_COLUMNS)
    chosen, everyone = [
        Packed(
            np.zeros(users + 1, np.int64),
            np.zeros(5, np.int64),
            np.zeros((bands, elements, 6, columns), single),
            np.zeros((subcarriers, 7, columns), single),
            np.zeros((DRAWN + 2 * model.draws, columns), single),
            np.zeros((6, elements), single),
            np.zeros(length, single),
            np.zeros((2, length), single),
            np.zeros((2 * model.draws, len(targets.dampings)), single),
            model.links,
            model.feeds,
            model.freedom,
        )
        for _ in range(2)
    ]
    workspace = Workspace(chosen, everyone, np.zeros((SCRATCH_ROWS, length), single))
    points = max(MAX_LINES**2, WINDOW, 2 * model.freedom.options)
    survey = Survey(
        np.zeros(elements, np.bool_),
        np.zeros(elements, np.int64),
        np.zeros((subcarriers, users), np.complex128),
        np.zeros((subcarriers, users), np.complex128),
        np.empty((2, points), single),
        np.empty(points, single),
        np.zeros((LINE_ROWS, MAX_LINES), single),
        np.zeros(SHORTLIST + 1, np.int64),
        np.zeros(SHORTLIST + 1),
    )
    current, trial = [
        Draft(
            np.zeros(best.weights.shape, np.complex128),
            np.zeros(best.places.shape),
            np.zeros(len(best.picks), np.int64),
            np.zeros(users, np.bool_),
            np.zeros((subcarriers, users)),
            np.zeros((subcarriers, users), np.complex128),
            np.zeros((subcarriers, users)),
        )
        for _ in range(2)
    ]

    pack(model, best, everyone, TRUE)
    listen(model, best, everyone, workspace.scratch, np.sqrt(energy(best.weights)))
    copy_draft(best, current)
    has_choices = model.freedom.users_move or model.freedom.options > 0
    move, ceiling, eager = batch.first, batch.ceiling, batch.is_rough or batch.first > 0
    value, lowest, result, spent = np.inf, np.inf, (np.inf, 0.0), 0
    while True:
        is_first, is_rough = value == np.inf, move & (SHAKE | SCATTER) > 0
        penalty = _MOVE_PENALTY if move else _FIRM_PENALTY
        penalty = _ROUGH_PENALTY if is_rough or (is_first and batch.is_rough) else penalty
        copy_draft(current, trial)
        make_move(model, targets, trial, survey, move)
        found, gap = 0.0, 0.0
        # Users choose before a brief descent, and again before the full one.
        for is_full in range(0 if has_choices else 1, 2):
            if found < np.inf:
                if has_choices and not move & (SWITCH | STRONGEST):
                    content = _CONTENT if move else np.inf
                    _let_users_choose(model, targets, trial, survey, is_full, content)
                stages, limit = (STAGES, ceiling) if is_full else (1, ceiling * (1 + _LENIENCE))
                found, gap, steps = optimise(
                    model, targets, trial, workspace, stages, penalty, limit, eager
                )
                spent += steps + _OVERHEAD
        if found < ceiling:
            value = found
            copy_draft(trial, current)
            if found < lowest:
                lowest, result = found if move else np.inf, (found, gap)
                copy_draft(trial, best)
        if spent >= batch.work or value == np.inf or not len(batch.menu):
            return result[0], result[1], spent
        heat = batch.first_heat + (batch.last_heat - batch.first_heat) * spent / batch.work
        ceiling = value * (1 - MIN_GAIN - heat * np.log(1 - uniform()))
        move, eager = batch.menu[int(uniform() * len(batch.menu))], uniform() < _EAGER_ODDS


@compiled
def _let_users_choose(
    model: Model,
    targets: Targets,
    draft: Draft,
    survey: Survey,
    with_unselected: int,
    content: float,
) -> None:
    """Give each user its best option for the weights, if it arrives below `content` demands."""
    for user in range(learners(targets)):
        is_weak = False
        for k in range(len(draft.weights)):
            is_weak |= modulus(draft.arrivals[k, user]) < content * targets.demands[k, user]
        if is_weak and (with_unselected or draft.selected[user]):
            choose(model, targets, draft, survey, user, FALSE, 0.0)
