"""Tuning is one study, of all candidates, whose table chooses the settings of the next."""

from dataclasses import replace

import numpy as np
import pandas as pd

from configs.schema import CompareSettings, Experiment
from fluidair.study.runs import Study, Variant
from fluidair.tables.results import Results
from fluidair.tables.table import Column

# This is above the most draws that a comparison may have.
_SEED_OFFSET = 1_000_000
_VALIDATION_SHARE = 0.2
_SIGNS = {"lowest": 1, "highest": -1, "lower": 1, "higher": -1}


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
    trials = CompareSettings(methods=asked.methods, draws=asked.tune_draws, target=asked.target)
    base = study.base.model_copy(update={"seed": seed, "compare": trials})
    return replace(study, base=base, lines=lines)


def with_best_values(study: Study, trials: Results) -> Study:
    """The study with each line's best candidate, by the results of `tuning_study`."""
    tried = {(run.method, *run.varied.values()) for run in trials.runs}

    def best(candidates: list[Variant]) -> Variant:
        first = candidates[0]
        # Another shard tunes and runs a line that has no runs here.
        if not first.tuned or (first.method, *_setting(first).values()) not in tried:
            return first
        rows = trials.summary.loc[[trials.line_of(c.method, _setting(c)) for c in candidates]]
        costs = [rows["diverged"], *_costs(rows, study)]
        # NaN sorts last, and of equal candidates the first wins.
        return candidates[int(np.lexsort(np.array(costs, float)[::-1])[0])]

    return replace(study, lines=[[best(candidates)] for candidates in study.lines])


def criterion(tune_by: str) -> tuple[str, int]:
    """The column that `compare.tune_by` names, and 1 if it is to be low or -1 if high."""
    word, _, rest = tune_by.strip().partition(" ")
    if word in ("lowest", "highest") and rest:
        return rest.strip(), _SIGNS[word]
    name = tune_by.strip()
    if (column := Column.named(name)) is None or column.metric.better is None:
        raise ValueError(
            f"compare.tune_by is {name}, of which it is not known which way is better. Name a "
            f"column such as test_loss, or write `highest {name}` or `lowest {name}`"
        )
    return name, _SIGNS[column.metric.better]


def _costs(rows: pd.DataFrame, study: Study) -> list["pd.Series[float]"]:
    """What ranks the candidates with these rows of the summary. The first cost counts most."""
    if (tune_by := study.base.compare.tune_by) is not None:
        name, sign = criterion(tune_by)
        if name not in rows or (rows[name].isna() & (rows["diverged"] == 0)).all():
            method = rows["method"].iloc[0]
            raise ValueError(f"compare.tune_by names {name}, which the runs of {method} lack")
        return [sign * rows[name]]
    rows = rows.reindex(columns=["test_accuracy", "test_loss", "error_true", "gain_true"])
    if not study.plan_only:
        return [-rows["test_accuracy"], rows["test_loss"]]
    # Where noise rules, silence has the least MSE. Scaled back to a gain of 1, it has the most.
    return [rows["error_true"] / rows["gain_true"].fillna(1) ** 2]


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
    if (first := min(counts) - base.compare.tune_draws) < base.seed + base.compare.draws:
        raise ValueError(
            f"the channel file holds {min(counts)} draws, and tuning needs its last "
            f"{base.compare.tune_draws} for itself. Lower --draws or compare.tune_draws"
        )
    return first
