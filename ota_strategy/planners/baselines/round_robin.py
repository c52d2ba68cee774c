"""Users take turns, whatever their channels are."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from channel_sim.channels import peak_gains
from channel_sim.schemes.protocol import states_its_error
from channel_sim.state import rows_for
from ota_strategy.plan import Plan
from ota_strategy.planners.baselines.select_all import SelectAll
from ota_strategy.planners.joint import Joint
from ota_strategy.planners.protocol import Planner, PlannerOptions
from ota_strategy.problem import Problem


class RoundRobin(PlannerOptions):
    """The planner `round_robin`: the users who have waited longest, with the rest planned for them.

    Controls and beamformer are those of `select_all`, or of `joint` if the scheme states its error.
    A user whose channel is always zero gets no turn.

    Parameters
    ----------
    count
        The number of users in each round; everyone, if there are fewer.
    effort, robust
        As for `pdd`.
    """

    count: int = Field(default=10, ge=1)
    effort: int = Field(default=3, ge=1, le=5)
    robust: bool = True
    every_round: ClassVar[bool] = True
    wideband: ClassVar[bool] = True

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Serve the front of the queue, and send those users to its back."""
        places = rows_for(problem.state, "places", problem.user_ids)
        heard = np.flatnonzero(peak_gains(problem.channel, problem.antennas))
        chosen = heard[np.argsort(places[problem.user_ids[heard]], kind="stable")[: self.count]]
        places[problem.user_ids[chosen]] = places.max() + 1 + np.arange(len(chosen))
        users = np.sort(chosen)
        planner: Planner = SelectAll(effort=self.effort, robust=self.robust)
        if states_its_error(problem.scheme):
            planner = Joint.at_effort(self.effort).model_copy(update={"robust": self.robust})
        return problem.widened(planner.plan(problem.of_users(users), rng, previous), users)
