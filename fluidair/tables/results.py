"""A stored study: its long table, and what that says about each method at each setting."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from channel_sim.arrays import IntArray
from fluidair.tables.folder import COUNTED, Entry
from fluidair.tables.frame import read_frame
from fluidair.tables.statistics import (
    costs_to_target,
    distribution,
    estimate,
    median,
    per_draw,
    per_round,
)
from ota_strategy.aggregation.columns import Metric
from server.storage.run_folder import RunFolder

Setting = dict[str, str]

# The path of a single run, in the study of which it is the one draw.
ITSELF = "."


class Line(NamedTuple):
    """One method at one setting, with its runs. It is a row of the summary."""

    method: str
    setting: Setting
    runs: list[Entry]

    @property
    def statuses(self) -> Counter[str]:
        """How many of its draws have each status."""
        return sum((Counter({run.status: run.draws}) for run in self.runs), Counter())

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

    @property
    def is_run(self) -> bool:
        """Whether the folder is that of a single run."""
        return bool(self.runs) and self.runs[0].path == ITSELF

    @property
    def plan_only(self) -> bool:
        """Whether nothing was trained."""
        return bool(self.facts["plan_only"])

    @property
    def trials(self) -> int | None:
        """The number of Monte Carlo trials of each line, or None if the study has draws."""
        return self.facts.get("trials")

    @property
    def sample(self) -> str:
        """What the means are over."""
        return "trial" if self.trials else "draw"

    @property
    def unit(self) -> str:
        """What the work is counted in."""
        return "trial" if self.trials else "run"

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

    def spread(self, name: str) -> pd.DataFrame:
        """By line, the metric's `deviation` over the draws, and its `least` and `most`."""
        lines = self.draws[name].groupby("line")
        return pd.DataFrame({"deviation": lines.std(), "least": lines.min(), "most": lines.max()})

    def distribution(self, line: int) -> pd.DataFrame:
        """The `cdf` of a line's MSE, and the `outage` probability, at some of its values."""
        return distribution(self.rounds[self.rounds["line"] == line])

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
            parts.append(_named(name, self._estimates(metric)))
            if metric.has_median:
                parts.append(self._medians(metric).to_frame(f"{name}_median"))
        parts += [self._compared(metric) for metric in self.metrics.values() if metric.compared]
        if (target := self.facts.get("target")) and "test_accuracy" in self.metrics:
            parts.append(self._reach(target))
        return pd.concat([part.reindex(self._names.index) for part in parts], axis=1)

    def _estimates(self, metric: Metric) -> pd.DataFrame:
        return estimate(self.draws[metric.name], metric.over_draws == "geometric")

    def _medians(self, metric: Metric) -> pd.Series[float]:
        return median(self.draws[metric.name])

    def _paired(self, metric: Metric) -> pd.DataFrame:
        """The estimate of each line's ratio to the reference, or of its difference from it."""
        values = self.draws[metric.name].rename("value").reset_index()
        theirs = values.set_axis(["reference", "seed", "theirs"], axis=1)
        pairs = values.assign(reference=self._references[values["line"]]).merge(theirs)
        pairs = pairs.set_index(["line", "seed"])
        if metric.compared == "ratio":
            return estimate(pairs["value"] / pairs["theirs"].where(pairs["theirs"] > 0), True)
        return estimate(pairs["value"] - pairs["theirs"])

    def _compared(self, metric: Metric) -> pd.DataFrame:
        """The columns that set each line against the reference, paired by draw."""
        suffix = "ratio" if metric.compared == "ratio" else "difference"
        table = _named(f"{metric.name}_{suffix}", self._paired(metric))
        if metric.compared == "same scheme":
            schemes = pd.Series([line.scheme for line in self.lines])
            return table[(schemes == schemes[self._references].to_numpy())[table.index]]
        return table

    @cached_property
    def _references(self) -> IntArray:
        """For each line, that of the reference at the same setting."""
        return np.array([self.line_of(self.reference, line.setting) for line in self.lines], int)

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


def _named(name: str, estimates: pd.DataFrame) -> pd.DataFrame:
    return estimates[["mean", "low", "high"]].set_axis(
        [name, f"{name}_low", f"{name}_high"], axis=1
    )
