"""A stored comparison, and its statistics over draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.table import Group, closing_table, scheme_columns
from server.notes import comparison_notes
from server.storage.run_folder import METRICS_COLUMNS, RunFolder
from server.storage.tables import stand_in_notes

Setting = dict[str, str]

_AT_THE_END = ("test_accuracy", "test_loss")
_TOTALS = ["channel_uses", "air_seconds", "joules"]
_ENDED = ("completed", "diverged", "failed")
_RUNS_NAMED = 5


def read_metrics(run: RunFolder) -> pd.DataFrame:
    """A run's metrics.csv as a table of numbers, with NaN in its empty cells."""
    try:
        # The cells are read as text, because pandas' own parser may change a number's last digit.
        table = pd.read_csv(run.metrics, index_col=False, dtype=object)
        if "round" not in table:
            raise ValueError("it has no column round")
        return table.reindex(columns=[*METRICS_COLUMNS, *scheme_columns(table)]).astype(float)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {run.metrics}: {error}") from error


def applicable(metrics: pd.DataFrame, summary: dict[str, Any], planner: str) -> pd.DataFrame:
    """`metrics` without r and its bound, unless they measure the run's scheme."""
    # Before summaries said so, only one built-in planner had another scheme.
    if summary.get("objective_applies", planner != "coherent"):
        return metrics
    return metrics.assign(objective=math.nan, lower_bound=math.nan)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _RUNS_NAMED} more" if len(names) > _RUNS_NAMED else ""
    return ", ".join(names[:_RUNS_NAMED]) + more


@dataclass(frozen=True)
class Results:
    """A comparison's stored results. `runs` are the entries of comparison.json.

    A `planner` in the methods below is the label of a method, or else a planner's name.
    """

    path: Path
    plan_only: bool
    runs: list[dict[str, Any]]
    method_keys: Sequence[str] = ()

    @classmethod
    def load(cls, path: Path) -> Results:
        """The results in a comparison folder."""
        manifest = ComparisonFolder(path).read_manifest()
        return cls(path, manifest["plan_only"], manifest["runs"], manifest.get("method_keys", ()))

    @cached_property
    def planners(self) -> list[str]:
        """The methods' labels, in the order in which they were given."""
        return list(dict.fromkeys(run["method"] for run in self.runs))

    @cached_property
    def has_labels(self) -> bool:
        """Whether the methods have labels of their own, and are not just planners."""
        return any(run["method"] != run["planner"] for run in self.runs)

    @property
    def reference(self) -> str:
        """The method from which differences are taken: `pdd` among planners, or else the first."""
        return "pdd" if "pdd" in self.planners and not self.has_labels else self.planners[0]

    @cached_property
    def settings(self) -> list[Setting]:
        """Each combination of the varied values; one empty one if nothing is varied."""
        distinct = dict.fromkeys(tuple(run["varied"].items()) for run in self.runs)
        return [dict(items) for items in distinct]

    def runs_of(self, planner: str, setting: Setting) -> list[dict[str, Any]]:
        """The entries of one method's runs at one combination of the varied values."""
        return self._groups.get((planner, *setting.values()), [])

    def folders(self, planner: str, setting: Setting) -> dict[int, RunFolder]:
        """The completed runs, by seed."""
        completed = [run for run in self.runs_of(planner, setting) if run["status"] == "completed"]
        return {run["seed"]: RunFolder(self.path / run["path"]) for run in completed}

    def rounds(self, planner: str, setting: Setting) -> pd.DataFrame:
        """The metrics of the completed runs, with their `seed`."""
        key = (planner, *setting.values())
        if key not in self._tables:
            folders = self.folders(planner, setting)
            tables = [read_metrics(run).assign(seed=seed) for seed, run in folders.items()]
            empty = pd.DataFrame(columns=METRICS_COLUMNS, dtype=float).assign(seed=0)
            table = pd.concat(tables or [empty], ignore_index=True)
            summary = next(iter(folders.values())).read_summary() if folders else {}
            self._tables[key] = applicable(table, summary, planner)
        return self._tables[key]

    def per_draw(self, planner: str, setting: Setting) -> pd.DataFrame:
        """A row for each seed: the metrics' means over the rounds.

        Accuracy, loss and the scheme's own metrics are those of the last round. The channel uses,
        seconds and joules are totals.
        """
        rounds = self.rounds(planner, setting)
        draws = rounds.groupby("seed")
        table = draws.mean()
        last = [*_AT_THE_END, *scheme_columns(rounds)]
        table[last] = draws[last].last()
        table[_TOTALS] = draws[_TOTALS].sum(min_count=1)
        return table

    def warnings(self) -> list[str]:
        """The notes that say that these results are not those of the whole folder or federation."""
        notes = stand_in_notes(self.path)
        if lossy := [run["path"] for run in self.runs if run.get("lost_users")]:
            notes.append(f"{len(lossy)} of the runs lost users, such as {lossy[0]}.")
        if unlisted := ComparisonFolder(self.path).unlisted(self.runs):
            notes.append(
                f"The folder holds {len(unlisted)} more run{'s' * (len(unlisted) > 1)} from "
                f"earlier commands, left out of results.csv and of these results: {_some(unlisted)}"
                ". A command that asks for them too takes them in without running them again."
            )
        versions: dict[tuple[str, str], set[str]] = {}
        for path, summary in self._summaries.items():
            for key, digest in summary.get("sources", {}).items():
                # Objects and channel files may differ on purpose, but not between draws.
                scope = "" if key.startswith("module ") else path.rpartition("/")[0]
                versions.setdefault((scope, key), set()).add(digest)
        if mixed := sorted({key for (_, key), digests in versions.items() if len(digests) > 1}):
            notes.append(f"The runs were made with different versions of the {_some(mixed)}.")
        return notes

    def notes(self) -> list[str]:
        """What a reader of the results should know, each note once."""
        notes = self.warnings()
        if waiting := [run for run in self.runs if run["status"] not in _ENDED]:
            reasons = [f"{run['path']} ({run['message'] or run['status']})" for run in waiting]
            notes.append(
                f"This comparison is incomplete, and its means leave out {len(waiting)} of "
                f"{len(self.runs)} runs: {_some(reasons)}. Run its command again to finish it."
            )
        lengths = {(*run["varied"].values(), run["rounds"]) for run in self.runs if run["rounds"]}
        if len(lengths) > len(self.settings):
            rounds = {run["method"]: f"{run['method']} {run['rounds']}" for run in self.runs}
            notes.append(f"The methods differ in their rounds: {', '.join(rounds.values())}.")
        # A run that lost users says so in its first note, which is about that run alone.
        of_runs = [s["notes"][bool(s.get("lost_users")) :] for s in self._summaries.values()]
        return notes + comparison_notes(of_runs, [*self.settings[0], *self.method_keys])

    def table(self) -> pd.DataFrame:
        """The closing table, as text."""
        groups = [
            Group(
                method,
                setting,
                [run["status"] for run in self.runs_of(method, setting)],
                self.per_draw(method, setting),
                self.per_draw(self.reference, setting),
            )
            for setting in self.settings
            for method in self.planners
        ]
        heading = "method" if self.has_labels else "planner"
        return closing_table(groups, heading, self.reference, self.plan_only)

    @cached_property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        """The summaries of the completed runs, by path."""
        paths = (run["path"] for run in self.runs if run["status"] == "completed")
        return {path: RunFolder(self.path / path).read_summary() for path in paths}

    @cached_property
    def _tables(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], list[dict[str, Any]]]:
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for run in self.runs:
            groups.setdefault((run["method"], *run["varied"].values()), []).append(run)
        return groups
