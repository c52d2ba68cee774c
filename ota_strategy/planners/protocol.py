"""The interface of a planner, and a base class for its options."""

from typing import Protocol, runtime_checkable

import numpy as np
from pydantic import BaseModel, ConfigDict

from channel_sim.schemes import Scheme
from channel_sim.traits import Traits
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem

# Values of `ignored_settings`, for planners that keep one layout, and those on the fixed array.
ON_ONE_LAYOUT = {"array.max_travel": "never moves the antennas"}
ON_FIXED_ARRAY = ON_ONE_LAYOUT | {
    "array.spacing": "keeps the fixed array",
    "array.spacing_rule": "keeps the fixed array",
}


@runtime_checkable
class Planner(Protocol):
    """An object that chooses the controls, the beamformer and users.

    Its constructor's arguments are its options. The members below are optional, and the flags
    among them are false by default.

    Attributes
    ----------
    transceiver : Scheme or str
        The scheme that it prefers.
    refusal : method(problem)
        Why the planner has no meaning for a problem, or None. It is asked before any work.
    every_round : bool
        Whether to ask it in every round, even if nothing has changed.
    by_update : bool
        Whether to give it `problem.by_update()`, and to ask it again when that changes.
    wideband, robust : bool
        Whether it plans for several subcarriers, and whether it allows for wrong estimates.
    needs_rounds : bool
        Whether its plans depend on `problem.rounds`. Its runs then cannot be made longer.
    energy_aware : bool
        Whether `problem.max_power` is to allow for the energy left from the first round on. For
        other planners it does so only once a user has reached the budget.
    even_shares : bool
        Whether to hold each user's energy in a round to the budget divided by the rounds.
    keeps_labels : bool
        Whether antenna i must go to row i of its positions. Otherwise identical antennas share out
        the places so that they travel least.
    ignored_settings : dict
        The settings that have no effect under it: for each key, the end of a sentence that begins
        with the planner's name. A run that sets one gets a note. A subclass does not inherit it.
    """

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, drawing only from `rng` and remembering only through `problem.state`.

        `previous` is the last round's plan, a warm start. Users may have come or gone since,
        so only its positions, controls and beamformer carry over.
        """
        ...


class PlannerTraits(Traits):
    """The optional members of a `Planner`. `plans_for_scheme` is the mark of `joint`."""

    transceiver: Scheme | str | None = None
    every_round: bool = False
    by_update: bool = False
    wideband: bool = False
    robust: bool = False
    needs_rounds: bool = False
    energy_aware: bool = False
    even_shares: bool = False
    keeps_labels: bool = False
    plans_for_scheme: bool = False

    @staticmethod
    def refusal(problem: Problem) -> str | None:
        """By default a planner takes any problem."""
        return None


class PlannerOptions(BaseModel):
    """A base class that turns a planner's annotated fields into validated options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
