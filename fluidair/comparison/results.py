"""A stored comparison, and its statistics over draws."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fluidair.comparison.folder import ComparisonFolder
from server.run_folder import METRICS_COLUMNS, RunFolder

Setting = dict[str, str]


def half_interval(values: pd.Series[float]) -> float:
    """Half the width of the 95% Student-t interval of the mean; NaN for a single value."""
    count = values.count()
    return float(stdtrit(count - 1, 0.975) * values.std() / count**0.5) if count > 1 else np.nan


def read_metrics(run: RunFolder) -> pd.DataFrame:
    try:
        return pd.read_csv(run.metrics, dtype=float).reindex(columns=METRICS_COLUMNS)
    except (OSError, ValueError, KeyError) as error:
        raise ValueError(f"cannot read {run.metrics}: {error}") from error


@dataclass(frozen=True)
class Results:
    """`runs` are the entries of comparison.json."""

    path: Path
    plan_only: bool
    runs: list[dict[str, Any]]

    @classmethod
    def load(cls, path: Path) -> Results:
        manifest = ComparisonFolder(path).read_manifest()
        return cls(path, manifest["plan_only"], manifest["runs"])

    @cached_property
    def planners(self) -> list[str]:
        return list(dict.fromkeys(run["planner"] for run in self.runs))

    @property
    def reference(self) -> str:
        return "pdd" if "pdd" in self.planners else self.planners[0]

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
            tables = [read_metrics(run).assign(seed=seed) for seed, run in folders.items()]
            empty = pd.DataFrame(columns=[*METRICS_COLUMNS, "seed"], dtype=float)
            self._tables[key] = pd.concat(tables, ignore_index=True) if tables else empty
        return self._tables[key]

    def per_draw(self, planner: str, setting: Setting) -> pd.DataFrame:
        """By seed: the last round's accuracy, and the other metrics' means over the rounds."""
        draws = self.rounds(planner, setting).groupby("seed")
        return draws.mean().assign(test_accuracy=draws["test_accuracy"].last())

    def notes(self) -> list[str]:
        """What the runs say that a reader should know, each once."""
        groups = [self.folders(p, setting) for setting in self.settings for p in self.planners]
        examples = [next(iter(group.values())) for group in groups if group]
        summaries = [run.read_summary() for run in examples]
        # A run's first note is of the users that it lost, which only that run can say.
        notes = [note for s in summaries for note in s["notes"][bool(s.get("lost_users")) :]]
        if lossy := [run["path"] for run in self.runs if run.get("lost_users")]:
            notes.insert(0, f"{len(lossy)} of the runs lost users, such as {lossy[0]}.")
        return list(dict.fromkeys(notes))

    def table(self) -> pd.DataFrame:
        """The closing table, as text."""
        return pd.DataFrame(
            {**setting, **self._line(planner, setting)}
            for setting in self.settings
            for planner in self.planners
        )

    @cached_property
    def _tables(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def _groups(self) -> dict[tuple[str, ...], list[dict[str, Any]]]:
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for run in self.runs:
            groups.setdefault((run["planner"], *run["varied"].values()), []).append(run)
        return groups

    def _line(self, planner: str, setting: Setting) -> dict[str, str]:
        draws, reference = self.per_draw(planner, setting), self.per_draw(self.reference, setting)
        statuses = Counter(run["status"] for run in self.runs_of(planner, setting))
        counts = [str(statuses.pop("completed", 0)), *(f"{n} {s}" for s, n in statuses.items())]
        name, column, scale, form = (
            ("r", "objective", 1, ".4g")
            if self.plan_only
            else ("accuracy (%)", "test_accuracy", 100, ".1f")
        )
        differences = (draws[column] - reference[column]) * scale
        with np.errstate(divide="ignore"):
            typical = np.exp(np.mean(np.log(draws["objective"].to_numpy()))) if len(draws) else None
        return {
            "planner": planner,
            "draws": ", ".join(counts),
            name: _interval(draws[column] * scale, form),
            f"minus {self.reference}": (
                "" if planner == self.reference else _interval(differences, form, sign="+")
            ),
            "selected": _interval(draws["selected"], ".1f"),
            "r (geometric mean)": "" if typical is None else f"{typical:.4g}",
        }


def _interval(values: pd.Series[float], form: str, sign: str = "") -> str:
    if not values.count():
        return ""
    mean = f"{values.mean():{sign}{form}}"
    return f"{mean} ± {half_interval(values):{form}}" if values.count() > 1 else mean
