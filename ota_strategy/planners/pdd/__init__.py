"""Penalty dual decomposition over selection, beamformer and positions, inside a global search."""

import numpy as np

from channel_sim.channels import MatrixChannel
from ota_strategy.plan import Plan
from ota_strategy.planners.pdd.options import PddOptions, SearchOptions
from ota_strategy.problem import Problem

__all__ = ["Pdd", "PddOptions", "SearchOptions", "load_kernels"]


class Pdd(PddOptions):
    """Optimise positions, beamformer and selection together."""

    def plan(self, problem: Problem, rng: np.random.Generator, previous: Plan | None) -> Plan:
        return self.search(problem, rng, previous)


def load_kernels() -> None:
    """Load the compiled loops now, by solving a tiny problem, rather than in the first plan."""
    problem = Problem(np.ones(2), MatrixChannel(np.eye(2, dtype=complex) + 1), 2, 1.0, 1.0)
    Pdd(effort=1).plan(problem, np.random.default_rng(0), None)
