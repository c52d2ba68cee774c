"""The settings of `pdd`'s search at each effort: its length and its moves."""

from dataclasses import dataclass

from ota_strategy.planners.kernels.moves import ADD, DROP, RELOCATE, SHAKE, TURN
from ota_strategy.planners.kernels.scene import can_relocate
from ota_strategy.problem import Problem

# Per effort level: the starts, the work as a multiple of the default's, and the passes of PDD.
LEVELS = {1: (3, 1 / 16, 1), 2: (6, 1 / 4, 1), 3: (12, 1, 1), 4: (24, 4, 3), 5: (40, 12, 10)}
_FIXED_WORK = 22_000
_MOVABLE_WORK = 60_000

_FIXED_MOVES = (*[ADD] * 5, *[DROP] * 4, ADD | DROP, ADD | TURN, ADD | SHAKE, DROP | SHAKE, TURN)
_MOVABLE_MOVES = (*[RELOCATE] * 13, *[ADD] * 5, *[DROP, ADD | RELOCATE] * 4)


@dataclass(frozen=True)
class Recipe:
    """The settings of one search.

    Attributes
    ----------
    starts
        Random starts. The worse half is dropped after each round of annealing.
    work
        Evaluations of the Lagrangian for all the annealing together.
    menu
        The moves to draw from, with equal odds. Each is a sum of the flags in `kernels.moves`.
    heat
        The typical relative rise in r that annealing accepts at the start of a round.
    everyone
        Whether to select every user that has a channel.
    passes
        Runs of PDD, each from the last one's end. Later ones gain about 0.01%.
    """

    starts: int
    work: int
    menu: tuple[int, ...]
    heat: float
    everyone: bool
    passes: int = 1


def fixed_menu(everyone: bool) -> tuple[int, ...]:
    """The moves to draw from when the antennas stay where they are."""
    return _without_add_or_drop(_FIXED_MOVES) if everyone else _FIXED_MOVES


def _without_add_or_drop(menu: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(rest for move in menu if (rest := move & ~(ADD | DROP)))


def recipe_for(problem: Problem, effort: int, everyone: bool = False) -> Recipe:
    """The settings for this problem at an effort from 1 to 5."""
    can_jump = can_relocate(problem.region)
    menu, heat = (_MOVABLE_MOVES, 0.035) if can_jump else (_FIXED_MOVES, 0.06)
    everyone = everyone or problem.noise_power == 0
    if everyone:
        menu = _without_add_or_drop(menu)
    starts, factor, passes = LEVELS[effort]
    work = round(factor * (_MOVABLE_WORK if can_jump else _FIXED_WORK))
    return Recipe(starts, work, menu, heat, everyone, passes)
