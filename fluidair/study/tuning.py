"""Tuning is one study, of all candidates, whose table chooses the settings of the next."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from configs.schema import CompareSettings, Experiment
from fluidair.study.runs import Study, Variant
from fluidair.tables.results import Results
from fluidair.tables.table import Column

# This is above the most draws that a comparison may have.
_SEED_OFFSET = 1_000_000
_VALIDATION_SHARE = 0.2
_DIRECTIONS = {"lowest": "lower", "highest": "higher"}


def tuning_study(study: Study) -> Study | None:
    """The study of all candidates, on other seeds and on validation data; None if it has none."""
    if not (candidates := [variant for variant in study.variants if variant.tuned]):
        return None
    seed, asked = _first_seed(study), study.base.compare
    lines = [
        [
            replace(
                candidate,
                experiment=_for_tuning(candidate.experiment, seed, study),
                varied=_setting(candidate),
                tuned={},
            )
        ]
        for candidate in candidates
    ]
    count: dict[str, Any] = {"trials" if asked.trials else "draws": asked.tuning_count}
    tuning = CompareSettings(methods=asked.methods, target=asked.target, **count)
    base = study.base.model_copy(update={"seed": seed, "compare": tuning})
    return replace(study, base=base, lines=lines)


def with_best_values(study: Study, tried: Results) -> Study:
    """The study with each line's best candidate, by the results of `tuning_study`."""
    lines = {(run.method, *run.varied.values()) for run in tried.runs}

    def best(candidates: list[Variant]) -> Variant:
        first = candidates[0]
        # Another shard tunes and runs a line that has no runs here.
        if not first.tuned or (first.method, *_setting(first).values()) not in lines:
            return first
        rows = tried.summary.loc[[tried.line_of(c.method, _setting(c)) for c in candidates]]
        # NaN sorts last, and of equal candidates the first wins.
        return candidates[int(np.lexsort(_costs(rows, study).to_numpy(float).T[::-1])[0])]

    return replace(study, lines=[[best(candidates)] for candidates in study.lines])


class Criterion(NamedTuple):
    """What `compare.tune_by` says: a column's `name`, and which way is `better`, if known."""

    name: str
    better: str | None

    @classmethod
    def parse(cls, tune_by: str) -> "Criterion":
        """The criterion of a text such as `test_loss` or `highest f1`."""
        word, _, rest = tune_by.strip().partition(" ")
        if word in _DIRECTIONS and rest:
            return cls(rest.strip(), _DIRECTIONS[word])
        column = Column.named(name := tune_by.strip())
        return cls(name, column.metric.better if column else None)


def _costs(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """What ranks the candidates with these rows of the summary. The first column counts most."""

    def column(name: str) -> "pd.Series[float]":
        return rows.reindex(columns=[name])[name]

    if (tune_by := study.base.compare.tune_by) is not None:
        name, better = Criterion.parse(tune_by)
        costs = {name: column(name) * (1 if better == "lower" else -1)}
    elif study.plan_only:
        # Where noise rules, silence has the least MSE. Scaled back to a gain of 1, it has the most.
        costs = {"error_true": column("error_true") / column("gain_true").fillna(1) ** 2}
    else:
        costs = {"test_accuracy": -column("test_accuracy"), "test_loss": column("test_loss")}
    table = pd.DataFrame(costs)
    if not table.count().any() and not rows["diverged"].all():
        raise ValueError(
            f"tuning goes by {next(iter(costs))}, which the runs of {rows['method'].iloc[0]} lack. "
            "Name another column as compare.tune_by"
        )
    return rows[["diverged"]].join(table)


def _setting(candidate: Variant) -> dict[str, str]:
    """The candidate's varied values. All its tuned ones count as one, since grids differ."""
    values = ", ".join(f"{key}={each['label']}" for key, each in candidate.tuned.items())
    return candidate.varied | {"tuned": values}


def _for_tuning(experiment: Experiment, seed: int, study: Study) -> Experiment:
    # A divergence must be seen as in the comparison's runs, so the tests stay as they are.
    changes = {"validation": _VALIDATION_SHARE, "tensorboard": False}
    if "train_loss" not in str(study.base.compare.tune_by):
        changes["train_loss_every"] = 0
    evaluation = experiment.evaluation.model_copy(update={} if study.plan_only else changes)
    return experiment.model_copy(update={"seed": seed, "evaluation": evaluation})


def _first_seed(study: Study) -> int:
    """The first seed for tuning. Of a channel file's draws, tuning takes the last ones."""
    base, counts = study.base, set()
    for experiment in (variant.experiment for variant in study.variants):
        if experiment.channel.file is not None and experiment.channel.draw is None:
            counts.add(file.draws if (file := experiment.radio().file) else 1)
    if not (counts := counts - {1}):
        return base.seed + _SEED_OFFSET
    if (first := min(counts) - base.compare.tuning_count) < base.seed + base.compare.count:
        raise ValueError(
            f"the channel file holds {min(counts)} draws, and tuning needs its last "
            f"{base.compare.tuning_count} for itself. Lower --draws, --trials or compare.tune_draws"
        )
    return first
