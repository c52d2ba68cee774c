"""What `run`, `compare` and `load` return: a stored folder, read when it is asked."""

import contextlib
from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from configs.yaml_reader import read_settings
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.results import Results, read_metrics
from fluidair.report import page_of
from fluidair.report.page import Page, figures_of
from ota_strategy.files.plan_file import load_plan
from ota_strategy.plan import Plan
from server.storage.run_folder import METRICS_COLUMNS, RunFolder

_IN_USE: "WeakSet[_Stored]" = WeakSet()


class _Stored:
    """What the results of a run and of a comparison both have."""

    _READ_FROM_FILES: tuple[str, ...]

    def __init__(self, path: Path) -> None:
        self.path = path
        _IN_USE.add(self)

    @property
    def report(self) -> Path:
        """The path of report.html."""
        return self.path / "report.html"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The report's summary table, with text in its cells."""
        return next(iter(self._page.tables.values()))

    @property
    def notes(self) -> list[str]:
        """What a reader of these results should know."""
        return self._page.notes

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The report's figures by name, to be shown, changed or saved."""
        return figures_of(self._page)

    @cached_property
    def _page(self) -> Page:
        return page_of(self.path)

    def __repr__(self) -> str:
        heading = f"{type(self).__name__} in {self.path}"
        return "\n".join([heading, self.table.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in [*self.notes, str(self.path)])
        return self.table.to_html(index=False) + lines


class RunResult(_Stored):
    """The results of one run. `path` is its folder, which is read when a result is asked for."""

    _READ_FROM_FILES = ("_page", "metrics", "plans", "summary", "settings", "model")

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """The table of metrics.csv, with a row for each round from round 0."""
        return read_metrics(RunFolder(self.path)).astype({"round": int})

    @cached_property
    def plans(self) -> dict[int, Plan]:
        """The run's plans, by the round in which each was made."""
        files = RunFolder(self.path).plans.glob("round-*.json")
        numbers = {file.stem.removeprefix("round-"): file for file in files}
        rounds = sorted((int(text), file) for text, file in numbers.items() if text.isdigit())
        return {number: load_plan(file) for number, file in rounds}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json: status, last round, lost users, versions and timings."""
        return RunFolder(self.path).read_summary()

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All of the run's settings, by dotted key."""
        return read_settings(RunFolder(self.path).config)

    @cached_property
    def model(self) -> dict[str, NDArray[Any]]:
        """The final model's state dict, as NumPy arrays."""
        with np.load(RunFolder(self.path).model) as stored:
            return dict(stored)


class ComparisonResult(_Stored):
    """The results of a comparison. `path` is its folder, which is read when it is asked for."""

    _READ_FROM_FILES = ("_page", "results", "runs")

    @cached_property
    def results(self) -> pd.DataFrame:
        """The table of results.csv, with a row for each round of each run."""
        entries = Results.load(self.path).runs
        varied = list(entries[0]["varied"])
        columns = ["planner", "seed", *varied, *METRICS_COLUMNS, "status", "method"]
        tables = [
            read_metrics(folder).assign(
                **{key: entry[key] for key in ("planner", "seed", "status", "method")},
                **entry["varied"],
            )
            for entry in entries
            if (folder := RunFolder(self.path / entry["path"])).metrics.exists()
        ]
        table = pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)
        own = [name for name in table.columns if name not in columns]
        table = table[[*columns[:-2], *own, *columns[-2:]]]
        return table.assign(**{key: _as_numbers(table[key]) for key in varied}).astype(
            {"round": int}
        )

    @cached_property
    def runs(self) -> dict[tuple[Any, ...], RunResult]:
        """Each run's result, by the key (method, each varied value as text, seed)."""
        return {
            (entry["method"], *entry["varied"].values(), entry["seed"]): RunResult(folder.path)
            for entry in Results.load(self.path).runs
            if (folder := RunFolder(self.path / entry["path"])).summary.exists()
        }

    @property
    def plans(self) -> dict[tuple[Any, ...], dict[int, Plan]]:
        """Each run's plans by round, under the same keys as `runs`."""
        return {key: run.plans for key, run in self.runs.items()}


def _as_numbers(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """A varied key's labels as numbers, if all of them are numbers and stay distinct."""
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.isna().any():
        return labels
    # to_numeric does not read the last digits of a float exactly.
    exact = labels.map(float) if numbers.dtype.kind == "f" else numbers
    return exact if exact.nunique() == labels.nunique() else labels


def keep_results_of(folders: Iterable[Path]) -> None:
    """Make earlier results of these folders read their files now, before the files change."""
    changing = {folder.resolve() for folder in folders if folder.exists()}
    for result in list(_IN_USE) if changing else ():
        for name in result._READ_FROM_FILES if result.path.resolve() in changing else ():
            # A run that failed or only planned lacks some of its files.
            with contextlib.suppress(OSError, ValueError):
                getattr(result, name)


def stored_result(path: Path) -> RunResult | ComparisonResult:
    """The result in a folder. Raises ValueError unless it holds one that this version can read."""
    if (comparison := ComparisonFolder(path)).manifest.exists():
        comparison.read_manifest()
        return ComparisonResult(path)
    if not RunFolder(path).read_summary():
        raise ValueError(f"{path} holds no run (summary.json) and no comparison (comparison.json)")
    return RunResult(path)
