"""A stored comparison, and its statistics over draws."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.table import closing_table, half_interval
from server.notes import SILENCE_NOTE
from server.storage.run_folder import METRICS_COLUMNS, RunFolder

__all__ = ["Results", "Setting", "applicable", "half_interval", "read_metrics"]

Setting = dict[str, str]

_AT_THE_END = ("test_accuracy", "test_loss")


def read_metrics(run: RunFolder) -> pd.DataFrame:
    return pd.DataFrame(_rows(run), columns=METRICS_COLUMNS, dtype=float)


def applicable(metrics: pd.DataFrame, summary: dict[str, Any], planner: str) -> pd.DataFrame:
    """`metrics` without r and its bound, unless they measure the run's scheme."""
    # Before summaries said so, only one built-in planner had another scheme.
    if summary.get("objective_applies", planner != "coherent"):
        return metrics
    return metrics.assign(objective=math.nan, lower_bound=math.nan)


def _rows(run: RunFolder) -> list[list[float]]:
    """pandas would take longer to read a short table than a planner takes to fill it."""
    try:
        with run.metrics.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file)
            if "round" not in (reader.fieldnames or ()):
                raise ValueError("it has no column round")
            return [[float(row.get(key) or "nan") for key in METRICS_COLUMNS] for row in reader]
    except (OSError, ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {run.metrics}: {error}") from error


@dataclass(frozen=True)
class Results:
    """`runs` are the entries of comparison.json. A `planner` here is a method's label."""

    path: Path
    plan_only: bool
    runs: list[dict[str, Any]]

    @classmethod
    def load(cls, path: Path) -> Results:
        manifest = ComparisonFolder(path).read_manifest()
        return cls(path, manifest["plan_only"], manifest["runs"])

    @cached_property
    def planners(self) -> list[str]:
        return list(dict.fromkeys(run["method"] for run in self.runs))

    @cached_property
    def has_labels(self) -> bool:
        return any(run["method"] != run["planner"] for run in self.runs)

    @property
    def reference(self) -> str:
        return "pdd" if "pdd" in self.planners and not self.has_labels else self.planners[0]

    @cached_property
    def settings(self) -> list[Setting]:
        """Each combination of the varied values; one empty one if nothing is varied."""
        distinct = dict.fromkeys(tuple(run["varied"].items()) for run in self.runs)
        return [dict(items) for items in distinct]

    def runs_of(self, planner: str, setting: Setting) -> list[dict[str, Any]]:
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
            rows = {seed: _rows(run) for seed, run in folders.items()}
            seeds = [seed for seed, part in rows.items() for _ in part]
            table = pd.DataFrame(
                [row for part in rows.values() for row in part], None, METRICS_COLUMNS, float
            ).assign(seed=seeds or pd.Series(dtype="int64"))
            summary = next(iter(folders.values())).read_summary() if folders else {}
            self._tables[key] = applicable(table, summary, planner)
        return self._tables[key]

    def per_draw(self, planner: str, setting: Setting) -> pd.DataFrame:
        """By seed: the last round's accuracy and loss, and the other metrics' means."""
        draws = self.rounds(planner, setting).groupby("seed")
        return draws.mean().assign(**{key: draws[key].last() for key in _AT_THE_END})

    def notes(self) -> list[str]:
        """What the runs say that a reader should know, each once."""
        groups = [self.folders(p, setting) for setting in self.settings for p in self.planners]
        examples = [next(iter(group.values())) for group in groups if group]
        summaries = [run.read_summary() for run in examples]
        # A run's first note is of the users that it lost, which only that run can say.
        notes = [note for s in summaries for note in s["notes"][bool(s.get("lost_users")) :]]
        tables = (self.rounds(p, setting) for setting in self.settings for p in self.planners)
        if any(((t["transmitters"] == 0) & (t["mse_total"] > 0)).any() for t in tables):
            notes.append(SILENCE_NOTE)
        if lossy := [run["path"] for run in self.runs if run.get("lost_users")]:
            notes.insert(0, f"{len(lossy)} of the runs lost users, such as {lossy[0]}.")
        return list(dict.fromkeys(notes))

    def table(self) -> pd.DataFrame:
        """The closing table, as text."""
        return closing_table(self)

    @cached_property
    def _tables(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], list[dict[str, Any]]]:
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for run in self.runs:
            groups.setdefault((run["method"], *run["varied"].values()), []).append(run)
        return groups
