"""Penalty dual decomposition (PDD) over selection, beamformer and positions, inside a search."""

import numpy as np

from ota_strategy.plan import Plan
from ota_strategy.planners.pdd.options import PddOptions, SearchOptions, load_kernels
from ota_strategy.problem import Problem

__all__ = ["Pdd", "PddOptions", "SearchOptions", "load_kernels"]


class Pdd(PddOptions):
    """The planner `pdd`: positions, beamformer and selection, optimised together for the lowest r.

    PDD is the method of Zhao, Xu, Wang and Niyato (arXiv 2503.00011). It finds a local optimum, so
    simulated annealing from several random starts first looks for a good place to start it.

    Parameters
    ----------
    effort
        Trades time for quality: 1 for quick tests, 3 by default, 5 for the best plans.
    search
        If false, PDD runs once from a random start, as in the paper. That takes no warm start,
        and `effort` has no effect.
    """

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        """Solve `problem`, starting from `previous` if it is given."""
        return self.search(problem, rng, previous)
