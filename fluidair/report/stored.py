"""What figures read from run folders, beside the metrics: first plans, and the users' tallies."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_sim.channels import peak_gains
from channel_sim.geometry import Region
from fluidair.report.style import Look, looks_of
from fluidair.tables.folder import COUNTED, Entry
from fluidair.tables.results import Results
from fluidair.tables.words import method_names
from ota_strategy.files.plan_file import load_plan
from ota_strategy.files.problem_file import holds_channel, load_problem
from ota_strategy.plan import Plan
from ota_strategy.problem import Problem
from server.storage.run_folder import RunFolder


class FirstPlan(NamedTuple):
    """A method's first plan, with only the beamformer at the carrier.

    Attributes
    ----------
    name, look
        What a figure calls the method, and how it draws it.
    problem
        None if the folder cannot hold the channel, or if some users were absent at the start.
    has_objective
        Whether r applies to the run's scheme.
    at_carrier
        The sentence that a figure of the beamformer needs if the plan has several.
    """

    method: str
    name: str
    look: Look
    plan: Plan
    problem: Problem | None
    region: Region | None
    has_objective: bool
    at_carrier: str

    @property
    def is_selected(self) -> NDArray[np.bool_]:
        """For each of the problem's users, whether the plan selects it."""
        return np.isin(np.arange(self.problem.users if self.problem else 0), self.plan.selected)

    def dots(self, **changes: Any) -> Look:
        """The method's look for points that no line joins."""
        return self.look | {"linestyle": "none"} | changes


def first_plans(results: Results) -> list[FirstPlan]:
    """Each method's first plan in the first draw at the first setting. The reference's is first."""
    runs = [run for run in first_runs(results) if run.planner != "ideal"]
    seed = min((run.seed for run in runs), default=None)
    runs = sorted((r for r in runs if r.seed == seed), key=lambda r: r.method != results.reference)
    names = method_names(results)
    looks, plans = looks_of(names), []
    for entry in runs:
        run, method = RunFolder(results.path / entry.path), entry.method
        if (plan := next(map(load_plan, run.stored_plans().values()), None)) is None:
            continue
        problem = _problem(run)
        region = problem.region if problem else _own_region(run)
        # A stored plan counts all users, and a problem only those present in round 1.
        if problem is not None and problem.users != run.read_settings()["users"]:
            problem = None
        note = " At the carrier." * (len(plan.beamformers) > 1)
        facts = problem, region, entry.summary["objective_applies"], note
        plans.append(FirstPlan(method, names[method], looks[method], plan.at_carrier, *facts))
    return plans


def first_runs(results: Results) -> list[Entry]:
    """The runs at the first setting that count."""
    lines = results.lines[: len(results.methods)]
    return [run for line in lines for run in line.runs if run.status in COUNTED]


def has_users(results: Results, entry: Entry) -> bool:
    """Whether the run has trained a round, and has counted what each user did."""
    has_rounds = not results.plan_only and entry.summary["last_round"].get("round")
    return bool(has_rounds) and RunFolder(results.path / entry.path).users.exists()


def users_of(results: Results, entry: Entry) -> pd.DataFrame:
    """A run's users.csv, with each user's highest possible `gain` at the start, or else NaN."""
    run, rounds = RunFolder(results.path / entry.path), entry.summary["last_round"]["round"]
    users, problem = pd.read_csv(run.users), _problem(run)
    users["participation"], users["gain"] = 100 * users["rounds_heard"] / rounds, np.nan
    if problem is not None and problem.users == len(users):
        users["gain"] = peak_gains(problem.channel, problem.antennas)
    return users.assign(planner=entry.method, seed=entry.seed)


def _problem(run: RunFolder) -> Problem | None:
    is_held = run.problem.exists() and holds_channel(run.problem)
    return load_problem(run.problem) if is_held else None


def _own_region(run: RunFolder) -> Region | None:
    """The region in the config of a run whose channel is the user's."""
    if not run.problem.exists():
        return None
    width, height = np.broadcast_to(run.read_settings()["array.region"], 2)
    return Region((width, height))
