"""The summary as text. The terminal, the page and table.tex all show this one table."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import pandas as pd

from fluidair.tables.results import Line, Results
from fluidair.tables.statistics import COSTS
from ota_strategy.aggregation.columns import METRICS, Metric

# The users' weights together must miss 1 by so much for the gain to be worth a column.
_LOSSY = 0.01
_ROUNDS = Metric("rounds", "rounds", better="lower")
_REACHED = Metric("reached", "reach the target", better="higher")
_OF_A_RUN = (
    *("test_accuracy", "test_loss", "selected", "error_true", "gain_true", "mse_total"),
    *("error", "objective", "channel_uses", "air_seconds", "joules"),
    *("round_seconds", "round_joules"),
)


class Column(NamedTuple):
    """A column of the summary: a metric's mean, or what the `suffix` of its name says."""

    metric: Metric
    suffix: str = ""

    @classmethod
    def named(cls, name: str, own: Collection[str] = ()) -> "Column | None":
        """The column of this name, if a summary can have one. `own` are the user's metrics."""
        if name == _REACHED.name:
            return cls(_REACHED)
        if name in METRICS or name in own:
            return cls(Metric.named(name))
        if not (parts := re.fullmatch(r"(.+?)(_median|_difference|_ratio|_to_target)", name)):
            return None
        metric = _ROUNDS if parts[1] == _ROUNDS.name else Metric.named(parts[1])
        exists = {
            "_median": metric.has_median,
            "_difference": metric.compared not in (None, "ratio"),
            "_ratio": metric.compared == "ratio",
            "_to_target": metric.name in (_ROUNDS.name, *COSTS),
        }
        return cls(metric, parts[2]) if exists[parts[2]] else None

    @property
    def name(self) -> str:
        """Its name in summary.csv."""
        return self.metric.name + self.suffix

    @property
    def is_comparison(self) -> bool:
        """Whether it sets a method against the reference."""
        return self.suffix in ("_difference", "_ratio")

    def heading(self, reference: str, averaged: bool, has_rounds: bool = True) -> str:
        """What a table calls it. Where several draws are `averaged`, it names an unusual mean."""
        metric = self.metric
        words = (metric.short or metric.label) + f" ({metric.unit})" * bool(metric.unit)
        if self.suffix:
            endings = {
                "_median": "(median)",
                "_difference": f"minus {reference}",
                "_ratio": f"relative to {reference}",
                "_to_target": "to target (median)",
            }
            return f"{words} {endings[self.suffix]}"
        if metric.is_optional and metric.over_rounds == "last" and has_rounds:
            return f"{words} (last round)"
        return words + " (geometric mean)" * (averaged and metric.over_draws == "geometric")

    def cell(self, line: Line, row: Mapping[Any, Any], reference: str) -> str:
        """Its text in one row of the summary."""
        metric, value = self.metric, row[self.name] * self.metric.scale
        if self.is_comparison and line.method == reference:
            return ""
        if math.isnan(value):
            is_lost = row["diverged"] and metric.if_diverged == "nothing" and not self.suffix
            return "diverged" if is_lost else ""
        if metric is _REACHED:
            return f"{value:.0f} of {row['draws'] + row['diverged']}"
        if self.suffix == "_to_target" and value == math.inf:
            return "never"
        text = f"{value:{'+' * (self.suffix == '_difference')}{metric.form}}"
        low, high = (row.get(f"{self.name}_{end}", math.nan) for end in ("low", "high"))
        if self.suffix == "_ratio":
            return f"{value:.3g}" + f" ({low:.3g} to {high:.3g})" * math.isfinite(high)
        if metric.over_draws == "geometric" or not math.isfinite(high):
            return text
        return f"{text} ± {(high - low) / 2 * metric.scale:{metric.form}}"


class Table(NamedTuple):
    """A table of `text`, whose first so many columns are `names` and whose others hold numbers."""

    text: pd.DataFrame
    names: int


def caption_of(results: Results) -> str:
    """The sentences that go with a comparison's table."""
    return (
        f"Means over the {results.sample}s ± 95% interval, unless a column says otherwise. "
        f"Differences and ratios are paired by {results.sample}."
    )


def comparison_table(results: Results) -> Table:
    """A row for each method at each setting, with the columns of `compare.columns` or the usual."""
    heading = "method" if results.has_labels else "planner"
    if not results.runs:
        return Table(pd.DataFrame(columns=[heading, "draws"]), 1)
    lines, asked = results.lines, results.facts.get("columns")
    tuned = dict.fromkeys(key for line in lines for key in line.tuned)
    cells = {key: [line.setting[key] for line in lines] for key in results.keys}
    cells[heading] = [line.method for line in lines]
    cells |= {key: [line.tuned.get(key, {}).get("label", "") for line in lines] for key in tuned}
    names = len(cells)
    # A choice of columns must not hide that some runs diverged or are missing.
    if not asked or "draws" in asked or any(run.status != "completed" for run in results.runs):
        cells[f"{results.sample}s"] = [_draws(line) for line in lines]
    return Table(pd.DataFrame(cells | _cells(results, asked or _usual_columns(results))), names)


def run_table(results: Results) -> pd.DataFrame:
    """The one row that sums up a single run."""
    (run,) = results.runs
    own = [name for name, metric in results.metrics.items() if metric.is_optional]
    names = [name for name in _OF_A_RUN if name != "gain_true" or is_lossy(results)]
    rounds = f"{run.summary['last_round'].get('round', 0):.0f} of {run.rounds}"
    seconds = f"{run.summary['timings']['total']:.1f}"
    return pd.DataFrame({"rounds": [rounds], **_cells(results, [*names, *own]), "seconds": seconds})


def absent_columns(results: Results) -> list[str]:
    """The names in `compare.columns` that the summary does not have."""
    asked = results.facts.get("columns", ())
    return [name for name in asked if name != "draws" and not _column(results, name)]


def headline(results: Results) -> str:
    """The metric that the study is about."""
    if results.plan_only:
        return "error_true"
    # Methods or swept values may mix classification with regression.
    tested = results.rounds[["test_loss", "test_accuracy"]].groupby(results.rounds["line"]).count()
    return "test_accuracy" if tested["test_accuracy"].all() else "test_loss"


def is_lossy(results: Results) -> bool:
    """Whether in some run the signal's gain misses 1 by enough to be worth showing."""
    if "gain_true" not in results.metrics:
        return False
    gains = results.spread("gain_true")[["least", "most"]]
    return bool(((gains - 1).abs() > _LOSSY).any(axis=None))


def _usual_columns(results: Results) -> list[str]:
    errors = ["error_true", *["error_true_median"] * _is_averaged(results)]
    if results.plan_only:
        compared = [n for n in ("objective_ratio", "error_difference") if _has_text(results, n)]
        errors += [] if compared else ["error_true_difference"]
        names = [*errors, "error", "error_difference", "objective", "objective_ratio", "selected"]
    else:
        first = headline(results)
        names = [first, f"{first}_difference", "selected", *errors, "objective"]
    names += [name for name, metric in results.metrics.items() if metric.is_optional]
    names += ["gain_true"] * is_lossy(results)
    names += ["channel_uses", "air_seconds", "joules"] * ("joules" in results.metrics)
    names += ["round_seconds", "round_joules"]
    names += ["reached", *(f"{cost}_to_target" for cost in ("rounds", *COSTS))]
    return [name for name in names if _has_text(results, name)]


def _column(results: Results, name: str) -> Column | None:
    return Column.named(name, results.metrics) if name in results.summary else None


def _texts(results: Results, column: Column) -> list[str]:
    rows = zip(results.lines, results.summary.to_dict("records"), strict=True)
    return [column.cell(line, row, results.reference) for line, row in rows]


def _has_text(results: Results, name: str) -> bool:
    return (column := _column(results, name)) is not None and any(_texts(results, column))


def _cells(results: Results, names: Collection[str]) -> dict[str, list[str]]:
    """The text of those of the named columns that the summary has, by their headings."""
    columns = [column for name in names if (column := _column(results, name))]
    reference, averaged = results.reference, _is_averaged(results)
    has_rounds = not results.trials
    return {
        each.heading(reference, averaged, has_rounds): _texts(results, each) for each in columns
    }


def _is_averaged(results: Results) -> bool:
    return bool((results.summary["draws"] + results.summary["diverged"] > 1).any())


def _draws(line: Line) -> str:
    statuses = line.statuses
    completed = statuses.pop("completed", 0)
    return ", ".join([str(completed), *(f"{count} {name}" for name, count in statuses.items())])
