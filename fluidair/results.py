"""What `run`, `compare` and `load` return: a stored folder, read when it is asked."""

import contextlib
import json
from collections.abc import Iterable
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.results import Results, read_draws, read_metrics
from fluidair.comparison.summary import as_numbers, summary_table, tuned_table
from fluidair.errors import checking_input
from fluidair.report import page_of
from fluidair.report.figure import draw_on, drawn
from fluidair.report.page import Page, figures_of
from fluidair.report.style import distinct_looks
from ota_strategy.files.plan_file import load_plan, plan_from_dict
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

    def plot(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw one figure on your own axes, or else on new ones, and return the axes.

        `name` is a key of `figures`, or in a sweep `METRIC_by_KEY` for any metric and swept key.
        """
        with checking_input():
            chart = self._page.chart(name)
        with distinct_looks(self._page.methods):
            if ax is None:
                return drawn(chart).axes[0]
            draw_on(chart, ax)
        return ax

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

    _READ_FROM_FILES: tuple[str, ...] = (
        "_page",
        "metrics",
        "plans",
        "summary",
        "settings",
        "model",
    )

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """The table of metrics.csv, with a row for each round from round 0."""
        return read_metrics(RunFolder(self.path)).astype({"round": int})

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

    def __init__(self, shared: "_SharedDraws", seed: int) -> None:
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

    _READ_FROM_FILES = ("_page", "results", "runs", "table", "summary", "tuned")

    @cached_property
    def table(self) -> pd.DataFrame:
        """The report's summary tables as one, with text in its cells."""
        return self._stored.table()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table as numbers, with a row for each method at each setting, as in summary.csv."""
        return summary_table(self._stored.groups)

    @cached_property
    def tuned(self) -> pd.DataFrame:
        """A row for each tuned method at each setting: its value of each key, and `at_edge`."""
        return tuned_table(self._stored.groups)

    @property
    def notes(self) -> list[str]:
        """What a reader of these results should know."""
        # With more shards than runs, a shard may have no page.
        return self._page.notes if self._stored.runs else self._stored.warnings()

    @cached_property
    def _stored(self) -> Results:
        return Results.load(self.path)

    @cached_property
    def results(self) -> pd.DataFrame:
        """The table of results.csv, with a row for each round of each run."""
        entries = Results.load(self.path).runs
        varied = list(entries[0]["varied"])
        columns = ["planner", "seed", *varied, *METRICS_COLUMNS, "status", "method"]
        tables = [
            read_draws(folder, entry["seed"]).assign(
                **{key: entry[key] for key in ("planner", "status", "method")},
                **entry["varied"],
            )
            for entry in entries
            if (folder := RunFolder(self.path / entry["path"])).metrics.exists()
        ]
        table = pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)
        own = [name for name in table.columns if name not in columns]
        table = table[[*columns[:-2], *own, *columns[-2:]]]
        return table.assign(**{key: as_numbers(table[key]) for key in varied}).astype(
            {"round": int}
        )

    @cached_property
    def runs(self) -> dict[tuple[Any, ...], RunResult]:
        """Each run's result, by the key (method, each varied value as text, seed)."""
        runs: dict[tuple[Any, ...], RunResult] = {}
        for entry in Results.load(self.path).runs:
            path, first = self.path / entry["path"], entry["seed"]
            variant = entry["method"], *entry["varied"].values()
            if "draws" in entry and entry["status"] == "completed":
                shared, seeds = _SharedDraws(path), range(first, first + entry["draws"])
                runs |= {(*variant, seed): _DrawResult(shared, seed) for seed in seeds}
            elif "draws" not in entry and RunFolder(path).summary.exists():
                runs[*variant, first] = RunResult(path)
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
    if (comparison := ComparisonFolder(path)).manifest.exists():
        comparison.read_manifest()
        return ComparisonResult(path)
    if not RunFolder(path).read_summary():
        raise ValueError(f"{path} holds no run (summary.json) and no comparison (comparison.json)")
    return RunResult(path)
