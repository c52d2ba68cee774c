"""Finds each method's best values on its grid, before the comparison itself."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from configs.schema import Experiment
from fluidair.comparison.design import Design
from fluidair.comparison.job import Job
from fluidair.comparison.results import Results

# This is above the most draws that a comparison may have.
_SEED_OFFSET = 1_000_000
_VALIDATION_SHARE = 0.2
_PLAN_MEASURES = ("error", "objective", "error_true")


def tuning_design(design: Design) -> Design | None:
    """The comparison of all candidates, on other seeds and on validation data; None if none."""
    if not (tunable := [job for job in design.variants if job.candidates]):
        return None
    asked = design.base.compare
    seed = _first_seed(design)
    trials = [
        replace(
            candidate,
            experiment=_for_tuning(candidate.experiment, seed, design.plan_only),
            varied=_setting(candidate),
            tuned={},
            lot=job.lot,
        )
        for job in tunable
        for candidate in job.candidates
    ]
    plain: dict[str, Any] = {"draws": asked.tune_draws, "target": None, "figures": (), "vary": {}}
    base = design.base.model_copy(update={"seed": seed, "compare": asked.model_copy(update=plain)})
    return Design(base, trials, design.plan_only, design.shard)


def with_best_values(design: Design, tuning_folder: Path) -> Design:
    """The design with each variant's best candidate, by the runs in `tuning_folder`."""
    results = Results.load(tuning_folder)
    variants = []
    for job in design.variants:
        # Another shard tunes and runs a variant that has no runs here.
        if job.candidates and results.runs_of(job.method, _setting(job)):
            job = replace(_best(job.candidates, results), lot=job.lot)
        variants.append(job)
    return replace(design, variants=variants)


def _best(candidates: tuple[Job, ...], results: Results) -> Job:
    """The candidate with the fewest diverged draws, and then with the best mean. Ties go first."""
    tables = [results.per_draw(job.method, _setting(job)) for job in candidates]
    if results.plan_only:
        known = (name for name in _PLAN_MEASURES if all(table[name].count() for table in tables))
        name = next(known, "objective")
        with np.errstate(divide="ignore"):
            costs = pd.DataFrame({"log": [np.log(table[name]).mean() for table in tables]})
    else:
        costs = pd.DataFrame(
            (-len(table), -table["test_accuracy"].mean(), table["test_loss"].mean())
            for table in tables
        )
    return candidates[int(np.lexsort(costs.to_numpy().T[::-1])[0])]


def _setting(candidate: Job) -> dict[str, str]:
    """The candidate's varied values. All its tuned ones count as one, since grids differ."""
    values = ", ".join(f"{key}={each['label']}" for key, each in candidate.tuned.items())
    return candidate.varied | {"tuned": values}


def _for_tuning(experiment: Experiment, seed: int, plan_only: bool) -> Experiment:
    # Only the last round counts, but a divergence must be seen as in the comparison's runs.
    changes = {"validation": _VALIDATION_SHARE, "train_loss_every": 0, "tensorboard": False}
    evaluation = experiment.evaluation.model_copy(update={} if plan_only else changes)
    return experiment.model_copy(update={"seed": seed, "evaluation": evaluation})


def _first_seed(design: Design) -> int:
    """The first seed for tuning. Of a channel file's draws, tuning takes the last ones."""
    base, counts = design.base, set()
    for experiment in (job.experiment for job in design.every_variant):
        if experiment.channel.file is not None and experiment.channel.draw is None:
            counts.add(file.draws if (file := experiment.radio().file) else 1)
    if not (counts := counts - {1}):
        return base.seed + _SEED_OFFSET
    if (first := min(counts) - base.compare.tune_draws) < base.seed + base.compare.draws:
        raise ValueError(
            f"the channel file holds {min(counts)} draws, and tuning needs its last "
            f"{base.compare.tune_draws} for itself. Lower --draws or compare.tune_draws"
        )
    return first
