"""The moves, the length and the heat of a search, for each way in which a control is described."""

import math
from typing import NamedTuple

from ota_strategy.planners.kernels.moves import (
    ADD,
    DROP,
    NUDGE,
    RELOCATE,
    SCATTER,
    SHAKE,
    SWITCH,
    TURN,
)


class Recipe(NamedTuple):
    """The tuned settings for one kind of model.

    Attributes
    ----------
    menu
        The moves to draw from, with equal odds. Each is a sum of the flags in `kernels.moves`.
    work
        The search's length at the default effort, in evaluations of the Lagrangian.
    heat
        The typical relative rise in r that annealing accepts at the start of a round.
    hope
        Starts select users as if the controls made them up to this many times stronger.
    starts
        The random starts, as a multiple of those of the effort.
    warm
        The share of the starts and of the work that a search with a warm start gets at first.
    taper
        Below the default effort, the work is the effort's length to this power.
    """

    menu: tuple[int, ...]
    work: float
    heat: float
    hope: float = 2.5
    starts: float = 1.0
    warm: float = 0.12
    taper: float = 1.0

    def without(self, flags: int) -> "Recipe":
        """The recipe with these flags taken out of its moves."""
        return self._replace(menu=tuple(rest for move in self.menu if (rest := move & ~flags)))


_SELECTING = (*[ADD] * 5, *[DROP] * 4, ADD | DROP, ADD | TURN, ADD | SHAKE, DROP | SHAKE, TURN)
_RELOCATING = (*[RELOCATE] * 10, *[ADD] * 6, *[DROP] * 5, *[ADD | RELOCATE] * 4)
_JUMPING = (*_SELECTING, *[RELOCATE] * 12, *[NUDGE] * 10, *[ADD | RELOCATE, SCATTER] * 4)
_SWITCHING = (SWITCH, SWITCH, ADD | SWITCH)

# The search of a fixed array takes milliseconds, so shortening it loses more than it saves.
FIXED = Recipe(_SELECTING, 5300, 0.04, hope=1, starts=0.65, warm=0.18, taper=0.45)
# Antennas that can only travel a short way.
SLIDING = Recipe(_SELECTING, 16_000, 0.06, hope=1)
MOVABLE = Recipe(_RELOCATING, 43_000, 0.028, hope=1)
# Antennas that take turns with another control, which changes their paths.
MOVABLE_IN_TURNS = Recipe(_RELOCATING, 150_000, 0.1, starts=3)
BOTH_ENDS = Recipe((*_RELOCATING, *_SWITCHING, SHAKE, TURN), 60_000, 0.06)
USERS_ONLY = Recipe((*_SELECTING, *_SWITCHING, SHAKE), 30_000, 0.06)
TABLE = Recipe(_JUMPING, 200_000, 0.12, starts=2)
# The candidates of a table with rates are many, and a descent follows each jump.
TABLE_WITH_RATES = Recipe(_JUMPING, 100_000, 0.06)
WAVES = Recipe(
    (ADD, ADD, DROP, ADD | DROP, DROP | SHAKE, SCATTER, SHAKE, *[SCATTER | SHAKE] * 3),
    75_000,
    0.1,
    starts=3,
)
# Work is counted in evaluations of the Lagrangian. A call of the kernels, and one of a channel's
# `at`, each take about as long as so many.
BATCH_WORK, CALL_WORK = 60, 30
# The length of a search that rounds its descents, and of one that must ask the channel's `at`. That
# is up to four times as long if a control spans many wavelengths, and so needs a long table.
ROUNDED_WORK, PROBED_WORK, MOST_PROBED_WORK = 60_000, 400_000, 1_600_000
# Up to this size of an evaluation, several subcarriers or draws get the work of one, within the
# bounds below. Beyond it they get less, by these powers of the size. Under imperfect CSI, the
# searches on the estimate have done the most.
_SMALL, _BY_SUBCARRIERS, _BY_DRAWS = 10_000, 0.5, 0.7
_LEAST_WORK, _MOST_WORK, _MOST_STARTS = 7000, 45_000, 4


def on_versions(recipe: Recipe, size: int, is_wide: bool) -> Recipe:
    """A recipe for several subcarriers or draws, where an evaluation has this `size`.

    A move must suit them all, so it seldom leads far. Small problems get more starts for that.
    """
    part = (_SMALL / size) ** (_BY_SUBCARRIERS if is_wide else _BY_DRAWS)
    work = min(part, 1) * min(max(recipe.work, _LEAST_WORK), _MOST_WORK)
    starts = min(recipe.starts, 1) * min(part if part > 1 else math.sqrt(part), _MOST_STARTS)
    return recipe._replace(work=work, starts=starts, taper=1.0)
