"""A stored study: its long table, and what that says about each method at each setting."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from configs.python_objects import shown_name
from fluidair.tables.folder import COUNTED, ComparisonFolder, Entry
from fluidair.tables.frame import read_frame
from fluidair.tables.statistics import costs_to_target, estimate, median, per_draw, per_round
from ota_strategy.aggregation.columns import Metric
from server.storage.run_folder import RunFolder

Setting = dict[str, str]

_ITSELF = "."


class Line(NamedTuple):
    """One method at one setting, with its runs. It is a row of the summary."""

    method: str
    setting: Setting
    runs: list[Entry]

    @property
    def statuses(self) -> Counter[str]:
        """How many of its draws have each status."""
        return Counter(run.status for run in self.runs for _ in range(run.draws))

    @property
    def tuned(self) -> dict[str, dict[str, Any]]:
        """What tuning chose for it, as `Entry.tuned` has it."""
        return self.runs[0].tuned if self.runs else {}

    @property
    def scheme(self) -> str | None:
        """What tells the scheme whose design objective it has from any other, if that is known."""
        return next((run.summary["scheme"] for run in self.runs if run.status in COUNTED), None)


@dataclass(frozen=True)
class Results:
    """A comparison's results, or those of one run as a study with one draw.

    Its tables number each method at each setting as a `line`: its place in `lines`.

    Attributes
    ----------
    runs, facts
        What comparison.json holds, such as `plan_only`, `target`, `columns` and `figures`.
    """

    path: Path
    runs: list[Entry]
    facts: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> Results:
        """The results in a run or comparison folder. Raises ValueError for any other."""
        if (comparison := ComparisonFolder(path)).manifest.exists():
            return cls(path, *comparison.read())
        if not (summary := (run := RunFolder(path)).read_summary()):
            raise ValueError(
                f"{path} holds no run (summary.json) and no comparison (comparison.json)"
            )
        if "draws" in summary:
            raise ValueError(f"{path} holds several draws, which only their comparison reports on")
        # The settings are read but not validated, so that none of the user's code runs.
        settings = run.read_settings()
        name = shown_name(str(settings["planner.name"]))
        # A run that has not ended counts with the rounds that it has so far.
        status = "diverged" if summary["status"] == "diverged" else "completed"
        entry = Entry(name, name, settings["seed"], {}, _ITSELF, summary["rounds"], status)
        plan_only = summary["status"] == "completed" and not run.model.exists()
        return cls(path, [replace(entry, summary=summary)], {"plan_only": plan_only})

    @property
    def is_run(self) -> bool:
        """Whether the folder is that of a single run."""
        return bool(self.runs) and self.runs[0].path == _ITSELF

    @property
    def plan_only(self) -> bool:
        """Whether nothing was trained."""
        return bool(self.facts["plan_only"])

    @cached_property
    def methods(self) -> list[str]:
        """The methods' labels, in the order in which they were given."""
        return list(dict.fromkeys(run.method for run in self.runs))

    @cached_property
    def has_labels(self) -> bool:
        """Whether the methods have labels of their own, and are not just planners."""
        return any(run.method != run.planner for run in self.runs)

    @property
    def reference(self) -> str:
        """The method that the others are set against: `pdd` among planners, or else the first."""
        return "pdd" if "pdd" in self.methods and not self.has_labels else self.methods[0]

    @property
    def keys(self) -> list[str]:
        """The varied keys."""
        return list(self.runs[0].varied) if self.runs else []

    @cached_property
    def settings(self) -> list[Setting]:
        """Each combination of the varied values, as labels; one empty one if nothing is varied."""
        distinct = dict.fromkeys(tuple(run.varied.items()) for run in self.runs)
        return [dict(items) for items in distinct]

    @cached_property
    def axes(self) -> list[tuple[str, ...]]:
        """The dimensions of the sweep. Each is one key, or several that are swept together."""
        groups = {key: tuple(keys) for keys in self.facts.get("together", ()) for key in keys}
        return list(dict.fromkeys(groups.get(key, (key,)) for key in self.keys))

    @cached_property
    def lines(self) -> list[Line]:
        """Every method at the first setting, then every method at the second, and so on."""
        lines = [Line(method, setting, []) for setting in self.settings for method in self.methods]
        for run in self.runs:
            lines[self.line_of(run.method, run.varied)].runs.append(run)
        return lines

    def line_of(self, method: str, setting: Setting) -> int:
        """The number of this method's line at this setting."""
        place = self._setting_places[tuple(setting.values())]
        return place * len(self.methods) + self.methods.index(method)

    def folders(self, method: str, setting: Setting) -> list[RunFolder]:
        """The folders of one line's runs that count, by seed."""
        runs = self.lines[self.line_of(method, setting)].runs
        return [RunFolder(self.path / run.path) for run in runs if run.status in COUNTED]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The table of results.csv, with the varied values as labels."""
        return read_frame(self.path, self.runs)

    @cached_property
    def rounds(self) -> pd.DataFrame:
        """The frame's rows that count, with their `line`, and with r only where it applies."""
        table = self.frame[self.frame["status"].isin(COUNTED)]
        lines = np.array([self.line_of(run.method, run.varied) for run in self.runs], int)
        applies = np.array([run.summary.get("objective_applies") for run in self.runs], bool)
        of_r = [name for name in table if Metric.named(str(name)).inversion_only]
        blanked = {str(name): table[name].where(applies[table.index]) for name in of_r}
        return table.assign(line=lines[table.index], **blanked).reset_index(drop=True)

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """The record of each metric that some run has, by its column."""
        columns = self.frame.loc[:, "round":"status"].columns[1:-1]
        return {name: Metric.named(name) for name in columns if self.rounds[name].count()}

    @cached_property
    def draws(self) -> pd.DataFrame:
        """By line and seed, the value of each metric that stands for that run."""
        return per_draw(self.rounds, self.metrics.values())

    def by_round(self, name: str) -> pd.DataFrame:
        """A row for each round of each line, with the metric's `mean`, `low`, `high` and `draws`.

        A cost is its total so far. The rows also have their line's `method` and varied values.
        """
        metric = self.metrics[name]
        values = per_round(self.rounds, metric)
        means = estimate(values, metric.over_draws == "geometric").reset_index("round")
        return self._names.join(means, how="inner").reset_index(drop=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of summary.csv, with a row for each line, and the varied values as labels."""
        tuned = [{key: each["value"] for key, each in line.tuned.items()} for line in self.lines]
        parts = [self._names, pd.DataFrame(tuned), pd.DataFrame(map(_counts, self.lines))]
        for name, metric in self.metrics.items():
            parts.append(_means(name, self.draws[name], metric.over_draws == "geometric"))
            if metric.has_median:
                parts.append(median(self.draws[name]).to_frame(f"{name}_median"))
        parts += [self._compared(metric) for metric in self.metrics.values() if metric.compared]
        if (target := self.facts.get("target")) and "test_accuracy" in self.metrics:
            parts.append(self._reach(target))
        return pd.concat([part.reindex(self._names.index) for part in parts], axis=1)

    def _compared(self, metric: Metric) -> pd.DataFrame:
        """The columns that set each line against the reference, paired by draw."""
        values = self.draws[metric.name].rename("value").reset_index()
        references = [self.line_of(self.reference, line.setting) for line in self.lines]
        theirs = values.set_axis(["reference", "seed", "theirs"], axis=1)
        pairs = values.assign(reference=np.array(references, int)[values["line"]]).merge(theirs)
        pairs = pairs.set_index(["line", "seed"])
        if metric.compared == "ratio":
            ratios = pairs["value"] / pairs["theirs"].where(pairs["theirs"] > 0)
            return _means(f"{metric.name}_ratio", ratios, geometric=True)
        table = _means(f"{metric.name}_difference", pairs["value"] - pairs["theirs"])
        if metric.compared == "same scheme":
            schemes = pd.Series([line.scheme for line in self.lines])
            return table[(schemes == schemes[references].to_numpy())[table.index]]
        return table

    def _reach(self, target: float) -> pd.DataFrame:
        # Methods or swept values may mix classification with regression.
        has_classes = self.rounds.groupby("line")["test_accuracy"].transform("count") > 0
        lines = costs_to_target(self.rounds[has_classes], target).groupby("line")
        medians = lines.median().dropna(axis=1, how="all").add_suffix("_to_target")
        medians.insert(0, "reached", lines["rounds"].agg(lambda rounds: np.isfinite(rounds).sum()))
        return medians

    @cached_property
    def _names(self) -> pd.DataFrame:
        rows = [{"method": line.method} | line.setting for line in self.lines]
        return pd.DataFrame(rows, columns=["method", *self.keys])

    @cached_property
    def _setting_places(self) -> dict[tuple[str, ...], int]:
        return {tuple(setting.values()): place for place, setting in enumerate(self.settings)}


def _counts(line: Line) -> dict[str, int]:
    statuses = line.statuses
    completed, diverged = statuses["completed"], statuses["diverged"]
    incomplete = statuses.total() - completed - diverged
    return {"draws": completed, "diverged": diverged, "incomplete": incomplete}


def _means(name: str, values: pd.Series[float], geometric: bool = False) -> pd.DataFrame:
    table = estimate(values, geometric)[["mean", "low", "high"]]
    return table.set_axis([name, f"{name}_low", f"{name}_high"], axis=1)
