"""The interface of a planner, and a base class for its options."""

from typing import Protocol, runtime_checkable

import numpy as np
from pydantic import BaseModel, ConfigDict

from ota_strategy.plan import Plan
from ota_strategy.problem import Problem


@runtime_checkable
class Planner(Protocol):
    """An object that chooses the controls, the beamformer and users.

    Its constructor's arguments are its options. An optional attribute `transceiver` gives the
    scheme that it prefers, as a name or as an object. An optional method `refusal(problem)` says
    why the planner has no meaning for a problem's hardware, or returns None; it is asked before
    any work. A planner is given wideband problems only if it has `wideband = True`, and `robust =
    True` says that it allows for wrong estimates.
    """

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, drawing only from `rng` and keeping no state between calls.

        `previous` is the last round's plan, a warm start. Users may have come or gone since,
        so only its positions, controls and beamformer carry over.
        """
        ...


class PlannerOptions(BaseModel):
    """A base class that turns a planner's annotated fields into validated options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
