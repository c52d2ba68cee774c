"""A stored study of Monte Carlo trials.

Its millions of values are read for one line and metric at a time, and are never all in one table.
"""

from __future__ import annotations

import zipfile
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from channel_sim.arrays import FloatArray, Mask
from fluidair.tables.folder import Entry
from fluidair.tables.frame import column_of
from fluidair.tables.results import Results
from fluidair.tables.statistics import binomial_interval, interval, shown_ranks
from ota_strategy.aggregation.columns import METRICS, Metric
from server.storage.files import FolderError
from server.storage.run_folder import RunFolder

_MOMENTS = ["mean", "deviation", "draws"]


class TrialResults(Results):
    """The results of a comparison with `trials`, in which each trial counts as a draw."""

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """The record of each metric that some trial has, by its column."""
        own = {name: Metric.named(name) for name in self._stored_names if name not in METRICS}
        return {name: each for name, each in METRICS.items() if name in self._stored_names} | own

    @cached_property
    def _stored_names(self) -> dict[str, str]:
        """The name under which the trials hold each column. A planner's own may be taken."""
        held = [name for line in self._parts for run in line for name in run.summary["metrics"]]
        return {name if name in METRICS else column_of(name, held): name for name in held}

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each trial of each line, with the varied values as labels."""
        tables = [
            pd.DataFrame(
                {"planner": runs[0].planner, "trial": np.flatnonzero(self._done(line))}
                | runs[0].varied
                | {name: self.values(line, name) for name in self.metrics}
                | {"method": runs[0].method}
            )
            for line, runs in enumerate(self._parts)
            if runs
        ]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def values(self, line: int, name: str) -> FloatArray:
        """A metric in each finished trial of a line, in the trials' order; NaN if it has none."""
        parts = [np.broadcast_to(self._read(run, name), run.draws) for run in self._parts[line]]
        return np.concatenate([np.zeros(0), *parts])

    def spread(self, name: str) -> pd.DataFrame:
        """By line, the metric's `deviation` over the trials, and its `least` and `most`."""
        return self._statistics[name][["deviation", "least", "most"]]

    def distribution(self, line: int) -> pd.DataFrame:
        """The `cdf` and `outage` at some of the line's MSEs, and the outage's `low` and `high`."""
        errors = self.values(line, "error_true")
        errors.sort()
        shown = errors[errors.searchsorted(0, "right") : errors.searchsorted(np.inf)]
        steps = np.unique(shown[shown_ranks(len(shown))])
        count = errors.searchsorted(np.inf, "right")
        above = count - errors.searchsorted(steps, "right")
        low, high = binomial_interval(above, count)
        shares = {"cdf": 1 - above / count, "outage": above / count, "low": low, "high": high}
        return pd.DataFrame({"error_true": steps} | shares)

    def _estimates(self, metric: Metric) -> pd.DataFrame:
        return interval(self._statistics[metric.name], metric.over_draws == "geometric")

    def _medians(self, metric: Metric) -> pd.Series[float]:
        return self._statistics[metric.name]["median"]

    def _paired(self, metric: Metric) -> pd.DataFrame:
        rows, is_ratio = {}, metric.compared == "ratio"
        for line, own in self._statistics[metric.name].iterrows():
            reference = self._references[cast(int, line)]
            if line == reference:
                is_comparable = np.isfinite(own["mean"])
                rows[line] = [0.0 if is_comparable else np.nan, 0.0, own["draws"]]
            elif len(terms := self._against(cast(int, line), reference, metric.name, is_ratio)):
                rows[line] = _moments(terms)
        return interval(pd.DataFrame(rows.values(), list(rows), _MOMENTS, float), is_ratio)

    def _against(self, line: int, reference: int, name: str, is_ratio: bool) -> FloatArray:
        """The differences, or the logarithms of the ratios, in the trials that both lines have."""
        ours, theirs = self._done(line), self._done(reference)
        values = self.values(line, name)[theirs[ours]]
        others = self.values(reference, name)[ours[theirs]]
        with np.errstate(divide="ignore", invalid="ignore"):
            if is_ratio:
                return np.asarray(np.log(values / np.where(others > 0, others, np.nan)))
            return values - others

    @cached_property
    def _statistics(self) -> dict[str, pd.DataFrame]:
        """For each metric, a row of numbers for each line that has finished trials."""
        lines = [line for line, runs in enumerate(self._parts) if runs]
        columns = [*_MOMENTS, "median", "least", "most"]
        return {
            name: pd.DataFrame([self._described(n, metric) for n in lines], lines, columns, float)
            for name, metric in self.metrics.items()
        }

    def _described(self, line: int, metric: Metric) -> list[Any]:
        values = self.values(line, metric.name)
        with np.errstate(divide="ignore"):
            moments = _moments(np.log(values) if metric.over_draws == "geometric" else values)
        median = np.nan
        if metric.has_median and not np.isnan(values).any():
            # NumPy sorts in less time than it takes to find a median.
            values.sort()
            median = values[(len(values) - 1) // 2 : len(values) // 2 + 1].mean()
        return [*moments, median, values.min(), values.max()]

    @cached_property
    def _parts(self) -> list[list[Entry]]:
        """For each line, its finished folders in the order of their trials."""
        finished = ([run for run in line.runs if run.status == "completed"] for line in self.lines)
        return [sorted(runs, key=lambda run: run.first_trial or 0) for runs in finished]

    def _done(self, line: int) -> Mask:
        """For each of the study's trials, whether the line has it."""
        done = np.zeros(self.facts["trials"], bool)
        for run in self._parts[line]:
            done[run.first_trial :][: run.draws] = True
        return done

    def _read(self, run: Entry, name: str) -> FloatArray | float:
        if (name := self._stored_names.get(name, name)) not in run.summary["metrics"]:
            return np.nan
        path = RunFolder(self.path / run.path).trials
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return np.asarray(stored[name], float)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise FolderError(
                f"cannot read {path} ({error}). Delete its folder, and run the command again"
            ) from error


def _moments(terms: FloatArray) -> list[Any]:
    with np.errstate(invalid="ignore", over="ignore"):
        return [terms.mean(), terms.std(ddof=1) if len(terms) > 1 else np.nan, len(terms)]
