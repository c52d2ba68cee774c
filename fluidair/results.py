"""What `run`, `compare` and `load` return: a stored folder, read when it is asked."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fluidair.errors import checking_input
from fluidair.tables.frame import read_metrics, with_numbers
from fluidair.tables.loading import load_results
from fluidair.tables.notes import notes_of
from fluidair.tables.results import Results
from fluidair.tables.table import comparison_table, run_table
from ota_strategy.files.plan_file import load_plan, plan_from_dict
from ota_strategy.plan import Plan
from server.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fluidair.report import Figures

_IN_USE: WeakSet[_Stored] = WeakSet()


class _Stored:
    """What the results of a run and of a comparison both have."""

    # These are read before a later call changes the folder's files.
    _READ_FROM_FILES: tuple[str, ...] = ("table", "notes", "_charts")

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
        results = self._results
        return run_table(results) if results.is_run else comparison_table(results).text

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of these results should know."""
        of_figures = self.figures.notes if self._results.facts.get("figures") else []
        return [*of_figures, *notes_of(self._results)]

    @cached_property
    def figures(self) -> Figures:
        """The figures by name, to be shown, changed or saved. Each is drawn when asked for."""
        # Matplotlib takes longer to import than a short run to train.
        from fluidair.report import Figures

        return Figures(self._results)

    def plot(self, name: str, ax: Axes | None = None, *, intervals: bool | None = None) -> Axes:
        """Draw one figure on your own axes, or else on new ones, and return the axes.

        `name` is a key of `figures`, or in a sweep `METRIC_by_KEY` for any metric and swept key.
        `intervals` switches the error bars and bands, in place of `compare.intervals`.
        """
        with checking_input():
            return self.figures.plot(name, ax, intervals)

    @cached_property
    def _results(self) -> Results:
        return load_results(self.path)

    @property
    def _charts(self) -> None:
        self.figures.read_files()

    def __repr__(self) -> str:
        heading = f"{type(self).__name__} in {self.path}"
        return "\n".join([heading, self.table.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in [*self.notes, str(self.path)])
        return self.table.to_html(index=False) + lines


class RunResult(_Stored):
    """The results of one run. `path` is its folder, which is read when a result is asked for."""

    _READ_FROM_FILES = (
        *_Stored._READ_FROM_FILES,
        "metrics",
        "plans",
        "summary",
        "settings",
        "model",
    )

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """The table of metrics.csv, with a row for each round from round 0."""
        return read_metrics(RunFolder(self.path))

    @cached_property
    def plans(self) -> dict[int, Plan]:
        """The run's plans, by the round in which each was made."""
        return {n: load_plan(file) for n, file in RunFolder(self.path).stored_plans().items()}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json: status, last round, lost users, versions and timings."""
        return RunFolder(self.path).read_summary()

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All of the run's settings, by dotted key."""
        return RunFolder(self.path).read_settings()

    @cached_property
    def model(self) -> dict[str, NDArray[Any]]:
        """The final model's state dict, as NumPy arrays."""
        with np.load(RunFolder(self.path).model) as stored:
            return dict(stored)


class _DrawResult(RunResult):
    """The results of one of the draws that only plan, and that share the folder `path`."""

    _READ_FROM_FILES = ()

    def __init__(self, shared: _SharedDraws, seed: int) -> None:
        self.path, self._shared, self._seed = shared.path, shared, seed

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """This draw's rows of metrics.csv."""
        table = self._shared.metrics
        return table[table["seed"] == self._seed].drop(columns="seed").reset_index(drop=True)

    @cached_property
    def plans(self) -> dict[int, Plan]:
        """This draw's plans, by the round in which each was made."""
        lines = (line for line in self._shared.lines if line["seed"] == self._seed)
        return {line["round"]: plan_from_dict(line["plan"]) for line in lines}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All of this draw's settings, by dotted key."""
        return self._shared.settings | {"seed": self._seed}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The folder's summary.json, with this draw's last round."""
        return self._shared.summary | {"last_round": self.metrics.iloc[-1].dropna().to_dict()}

    def __repr__(self) -> str:
        return f"RunResult of seed {self._seed} in {self.path}"

    def _repr_html_(self) -> str:
        return escape(repr(self))


class _SharedDraws(RunResult):
    _READ_FROM_FILES = ("metrics", "lines", "summary", "settings")

    @cached_property
    def lines(self) -> list[dict[str, Any]]:
        """The plans of all the draws, each with its seed and round."""
        return [
            *map(json.loads, RunFolder(self.path).plans_of_draws.read_text("utf-8").splitlines())
        ]


class ComparisonResult(_Stored):
    """The results of a comparison. `path` is its folder, which is read when it is asked for."""

    _READ_FROM_FILES = (*_Stored._READ_FROM_FILES, "runs")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table as numbers, with a row for each method at each setting, as in summary.csv."""
        return with_numbers(self._results.summary, self._results.keys)

    @cached_property
    def tuned(self) -> pd.DataFrame:
        """A row for each tuned method at each setting: its value of each key, and `at_edge`."""
        results = self._results
        choices = {place: line.tuned for place, line in enumerate(results.lines) if line.tuned}
        keys = dict.fromkeys(key for chosen in choices.values() for key in chosen)
        at_edge = [any(each["at_edge"] for each in chosen.values()) for chosen in choices.values()]
        table = self.summary.loc[list(choices), ["method", *results.keys, *keys]]
        return table.assign(at_edge=np.array(at_edge, bool)).reset_index(drop=True)

    @cached_property
    def results(self) -> pd.DataFrame:
        """The table of results.csv, with a row for each round of each run, or for each trial."""
        return with_numbers(self._results.frame, self._results.keys).reset_index(drop=True)

    @cached_property
    def runs(self) -> dict[tuple[Any, ...], RunResult]:
        """Each run's result, by (method, each varied value as text, seed). Trials have none."""
        runs: dict[tuple[Any, ...], RunResult] = {}
        for entry in () if self._results.trials else self._results.runs:
            path, variant = self.path / entry.path, (entry.method, *entry.varied.values())
            if entry.draws > 1 and entry.status == "completed":
                shared, seeds = _SharedDraws(path), range(entry.seed, entry.seed + entry.draws)
                runs |= {(*variant, seed): _DrawResult(shared, seed) for seed in seeds}
            elif entry.draws == 1 and entry.summary:
                runs[*variant, entry.seed] = RunResult(path)
        return runs

    @property
    def plans(self) -> dict[tuple[Any, ...], dict[int, Plan]]:
        """Each run's plans by round, under the same keys as `runs`."""
        return {key: run.plans for key, run in self.runs.items()}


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
    # Draws that share a folder have their metrics there, but only their comparison has a table.
    if RunFolder(path).plans_of_draws.exists() and RunFolder(path).read_summary():
        return RunResult(path)
    return result_of(load_results(path))


def result_of(results: Results) -> RunResult | ComparisonResult:
    """The result of a folder that has just been read."""
    result = (RunResult if results.is_run else ComparisonResult)(results.path)
    result._results = results
    return result
