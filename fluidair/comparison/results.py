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
from fluidair.comparison.notes import run_notes, run_warnings, target_note, version_warnings
from fluidair.comparison.shards import Shard
from fluidair.comparison.table import Group, closing_table, scheme_columns
from fluidair.comparison.target import reach_of
from server.notes import comparison_notes
from server.storage.run_folder import METRICS_COLUMNS, RunFolder
from server.storage.tables import stand_in_notes

Setting = dict[str, str]

_AT_THE_END = ("test_accuracy", "test_loss")
_TOTALS = ["channel_uses", "air_seconds", "joules"]


def read_metrics(run: RunFolder) -> pd.DataFrame:
    """A run's metrics.csv as a table of numbers, with NaN in its empty cells.

    Where several draws share the folder, it has their `seed` too.
    """
    try:
        # The cells are read as text, because pandas' own parser may change a number's last digit.
        table = pd.read_csv(run.metrics, index_col=False, dtype=object)
        if "round" not in table:
            raise ValueError("it has no column round")
        numbers = table.reindex(columns=[*METRICS_COLUMNS, *scheme_columns(table)]).astype(float)
        return numbers.assign(seed=table["seed"].map(int)) if "seed" in table else numbers
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {run.metrics}: {error}") from error


def read_draws(run: RunFolder, first_seed: int) -> pd.DataFrame:
    """The metrics in a comparison's run folder, with the `seed` of each row."""
    table = read_metrics(run)
    return table if "seed" in table else table.assign(seed=first_seed)


def applicable(metrics: pd.DataFrame, summary: dict[str, Any]) -> pd.DataFrame:
    """`metrics` without r and its bound, unless they measure the run's scheme."""
    if summary["objective_applies"]:
        return metrics
    return metrics.assign(objective=math.nan, lower_bound=math.nan)


@dataclass(frozen=True)
class Results:
    """A comparison's stored results. `runs` are the entries of comparison.json.

    A `planner` in the methods below is the label of a method, or else a planner's name.

    Attributes
    ----------
    target, figures
        The config's `compare.target` and `compare.figures`.
    together
        Each group of keys that are swept together.
    shard
        Which shard the folder is, in words; empty if it is a whole comparison.
    """

    path: Path
    plan_only: bool
    runs: list[dict[str, Any]]
    method_keys: Sequence[str] = ()
    target: float | None = None
    figures: Sequence[str] = ()
    together: Sequence[Sequence[str]] = ()
    shard: str = ""

    @classmethod
    def load(cls, path: Path) -> Results:
        """The results in a comparison folder."""
        manifest = ComparisonFolder(path).read_manifest()
        names = manifest.keys() & {"method_keys", "target", "figures", "together"}
        optional = {name: manifest[name] for name in names}
        if shard := manifest.get("shard"):
            optional["shard"] = str(Shard(shard["number"], shard["total"]))
        return cls(path, manifest["plan_only"], manifest["runs"], **optional)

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

    @cached_property
    def axes(self) -> list[tuple[str, ...]]:
        """The dimensions of the sweep. Each is one key, or several that are swept together."""
        groups = {key: tuple(keys) for keys in self.together for key in keys}
        return list(dict.fromkeys(groups.get(key, (key,)) for key in self.settings[0]))

    def statuses(self, planner: str, setting: Setting) -> list[str]:
        """The status of each draw of one method at one setting."""
        runs = self.runs_of(planner, setting)
        return [run["status"] for run in runs for _ in range(run.get("draws", 1))]

    def runs_of(self, planner: str, setting: Setting) -> list[dict[str, Any]]:
        """The entries of one method's runs at one combination of the varied values."""
        return self._entries.get((planner, *setting.values()), [])

    def folders(self, planner: str, setting: Setting) -> dict[int, RunFolder]:
        """The completed runs, by seed. A folder that several draws share is under the first."""
        completed = [run for run in self.runs_of(planner, setting) if run["status"] == "completed"]
        return {run["seed"]: RunFolder(self.path / run["path"]) for run in completed}

    def rounds(self, planner: str, setting: Setting) -> pd.DataFrame:
        """The metrics of the completed runs, with their `seed`."""
        key = (planner, *setting.values())
        if key not in self._tables:
            folders = self.folders(planner, setting)
            tables = [read_draws(run, seed) for seed, run in folders.items()]
            empty = pd.DataFrame(columns=METRICS_COLUMNS, dtype=float).assign(seed=0)
            table = pd.concat(tables or [empty], ignore_index=True)
            first = next(iter(folders.values()), None)
            self._tables[key] = applicable(table, first.read_summary()) if first else table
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

    def outcomes(self, planner: str, setting: Setting) -> pd.DataFrame:
        """`per_draw`, with the energy as a total too, and the training loss as last evaluated."""
        if (key := (planner, *setting.values())) not in self._outcomes:
            draws = self.rounds(planner, setting).groupby("seed")
            ends = {
                "energy": draws["energy"].sum(min_count=1),
                "train_loss": draws["train_loss"].last(),
            }
            self._outcomes[key] = self.per_draw(planner, setting).assign(**ends)
        return self._outcomes[key]

    def warnings(self) -> list[str]:
        """The notes that say that these results may not be what they seem."""
        notes = stand_in_notes(self.path)
        if self.shard:
            notes.append(f"This is only {self.shard}. `fluidair merge` joins the shards.")
        notes += run_warnings(self.runs, ComparisonFolder(self.path).unlisted(self.runs))
        return [*notes, *version_warnings(self._summaries)]

    def notes(self) -> list[str]:
        """What a reader of the results should know, each note once."""
        notes = [*self.warnings(), *run_notes(self.runs, self.plan_only)]
        if self.target:
            notes.append(target_note(self.target, self._has_accuracy))
        of_runs = list(self._summaries.values())
        return notes + comparison_notes(of_runs, [*self.settings[0], *self.method_keys])

    def table(self) -> pd.DataFrame:
        """The closing table, as text."""
        heading = "method" if self.has_labels else "planner"
        if not self.runs:
            return pd.DataFrame(columns=[heading, "draws"])
        return closing_table(self.groups, heading, self.reference, self.plan_only)

    @cached_property
    def groups(self) -> list[Group]:
        """The runs of each method at each setting, in the order of the table's lines."""
        return [
            self._group(method, setting) for setting in self.settings for method in self.planners
        ]

    def _group(self, method: str, setting: Setting) -> Group:
        statuses, runs = self.statuses(method, setting), self.runs_of(method, setting)
        draws, reference = (self.outcomes(name, setting) for name in (method, self.reference))
        reach = None
        # A method whose every run diverged has no accuracy to show, and still counts.
        if self.target and self._has_accuracy and draws["test_accuracy"].notna().all():
            reach = reach_of(self.rounds(method, setting), statuses.count("diverged"), self.target)
        tuned = runs[0].get("tuned", {}) if runs else {}
        return Group(method, setting, statuses, draws, reference, tuned, reach)

    @cached_property
    def _has_accuracy(self) -> bool:
        draws = pd.concat(self.outcomes(name, s) for name in self.planners for s in self.settings)
        return not self.plan_only and (draws.empty or draws["test_accuracy"].count() > 0)

    @cached_property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        """The summaries of the completed runs, by path."""
        paths = (run["path"] for run in self.runs if run["status"] == "completed")
        return {path: RunFolder(self.path / path).read_summary() for path in paths}

    @cached_property
    def _tables(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def _outcomes(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def _entries(self) -> dict[tuple[str, ...], list[dict[str, Any]]]:
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for run in self.runs:
            groups.setdefault((run["method"], *run["varied"].values()), []).append(run)
        return groups
