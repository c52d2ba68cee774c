"""A run folder: which files it has, and whether a run may start or go on in it."""

import contextlib
import csv
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from configs.keys import FlatSettings
from configs.loader import build_experiment, experiment_yaml, load_settings, merged, settings_of
from configs.migrate import RESULTS_VERSION
from configs.migrate.folders import UNCHECKED_NOTE, defaults_of, upgraded_summary
from configs.migrate.settings import as_they_acted, completed
from configs.parts import METRICS, NAME_KEYS
from configs.python_objects import is_same_part, objects_in, shown_name
from configs.schema import MAX_ROUNDS, Experiment
from configs.sources import Sources
from configs.yaml_reader import read_settings
from ota_strategy.aggregation.columns import COLUMNS
from server.notes import Note, as_stored, notes_of
from server.storage.checkpoint import Checkpoint, load_checkpoint
from server.storage.files import FolderError, check_free, locked, read_versioned_json, write_json
from server.storage.tables import current

DROPOUT_COLUMNS = ("round", "user", "reason")
TIMING_COLUMNS = ("round", "plan_seconds")
ALLOW_CHANGES = "--allow-changed-sources (in Python, allow_changed_sources=True)"

# None of these changes a round that has been run.
_FREE_ON_RESUME = ("rounds", "faults.", "compare.", "import_path", "evaluation.tensorboard")
_TABLES = ("metrics", "users", "dropouts", "timings")
# All that a run writes, apart from its report.
_RUN_FILES = (
    *("config.yaml", "summary.json", "checkpoint.npz", "model.npz", "problem.npz"),
    *("plans", "plans.jsonl", "trials.npz"),
    *(table + suffix for table in _TABLES for suffix in (".csv", ".new.csv")),
)
REPORT_FILES = ("report.html", "figures")


@dataclass(frozen=True)
class _File:
    """An attribute of a RunFolder that gives the path of the file `name` in it."""

    name: str

    def __get__(self, folder: "RunFolder | None", owner: type) -> Path:
        path = Path(self.name) if folder is None else folder.path / self.name
        return current(path) if folder and path.suffix == ".csv" else path


@dataclass(frozen=True)
class RunFolder:
    """The files of one run, below `path`.

    With `allow_changed_sources`, the run may go on although the user's code, channel file or data
    has changed.
    """

    path: Path
    allow_changed_sources: bool = False

    config = _File("config.yaml")
    metrics = _File("metrics.csv")
    summary = _File("summary.json")
    checkpoint = _File("checkpoint.npz")
    model = _File("model.npz")
    users = _File("users.csv")
    dropouts = _File("dropouts.csv")
    timings = _File("timings.csv")
    problem = _File("problem.npz")
    plans = _File("plans")
    plans_of_draws = _File("plans.jsonl")
    trials = _File("trials.npz")
    tensorboard = _File("tensorboard")

    def plan(self, round_number: int) -> Path:
        """The path of the plan that was made in this round."""
        return self.path / "plans" / f"round-{round_number:04d}.json"

    def stored_plans(self) -> dict[int, Path]:
        """The path of each plan that is there, by its round, in the rounds' order."""
        names = (re.fullmatch(r"round-(\d+)\.json", path.name) for path in self.plans.glob("*"))
        rounds = sorted(int(name[1]) for name in names if name)
        return {number: self.plan(number) for number in rounds if self.plan(number).exists()}

    def read_summary(self) -> dict[str, Any]:
        """The contents of summary.json, or an empty dict if no run has started here."""
        if not self.summary.exists():
            return {}
        if "timings" not in (summary := read_versioned_json(self.summary)):
            raise FolderError(f"{self.summary} is not the summary of a run of fluidair")
        return upgraded_summary(summary, self)

    def update_summary(self, changes: Mapping[str, Any]) -> None:
        """Replace some entries of summary.json."""
        write_json(self.summary, {**self.read_summary(), **changes})

    def read_settings(self) -> FlatSettings:
        """The settings in config.yaml. They are not validated, so none of the user's code runs."""
        return completed(read_settings(self.config))

    def load_experiment(self, config: str, overrides: Mapping[str, Any]) -> Experiment:
        """The experiment that a command asks for, with the defaults that this run began under."""
        return build_experiment(defaults_of(self.read_summary()) | load_settings(config, overrides))

    def metric_rows(self, last_round: int = MAX_ROUNDS) -> Iterator[dict[str, str]]:
        """The rows of metrics.csv up to a round, as text by column, without their empty cells."""
        columns = self._header()
        for cells in rows_until(self.metrics, last_round):
            yield {name: cell for name, cell in zip(columns, cells, strict=False) if cell}

    def scheme_columns(self) -> list[str]:
        """The columns of metrics.csv that hold the user's or the scheme's own metrics."""
        return [name for name in self._header() if name not in (*COLUMNS, "seed")]

    def _header(self) -> list[str]:
        if not self.metrics.exists():
            return []
        with self.metrics.open(newline="", encoding="utf-8-sig") as file:
            return next(csv.reader(file), [])

    def highest_loss(self) -> float:
        """The highest test loss of any stored round; infinite if one is not a number."""
        column = COLUMNS.index("test_loss")
        losses = [float(row[column] or 0) for row in rows_until(self.metrics, MAX_ROUNDS)]
        return math.inf if any(map(math.isnan, losses)) else max(losses, default=0.0)

    def discard_results(self) -> None:
        """Remove what the run has computed, so that it starts again from round 0."""
        if self.summary.exists():
            self.update_summary(
                {"status": "interrupted", "message": None, "sources": {}, "key": None}
            )
        tables = self.metrics, self.users, self.dropouts, self.timings, self.trials
        plans = self.stored_plans().values()
        for file in (self.checkpoint, self.model, self.problem, *tables, *plans, self.config):
            file.unlink(missing_ok=True)

    def stored_experiment(self, asked: Experiment) -> Experiment:
        """The stored experiment. Raises ValueError, naming the keys, if `asked` is another one."""
        # Reading YAML takes longer than a quick planner's whole run.
        if self.config.read_bytes() == experiment_yaml(asked).encode():
            return asked
        written = as_they_acted(self.read_settings(), self.read_summary().get("notes", ()))
        wanted = settings_of(asked)
        # The stored objects belonged to another process, so those given now stand in for them.
        named = objects_in(written)
        keys = {key if key in NAME_KEYS else METRICS.key for key in named}
        objects = {key: written[key] for key in keys}
        stand_ins = {key: wanted.get(key) for key in objects}
        if changes := _differences(objects, stand_ins):
            raise ValueError(changes)
        no_comparison: FlatSettings = {f"compare.{key}": {} for key in ("vary", "tune", "methods")}
        stored = build_experiment(merged({}, written | stand_ins | no_comparison, self.path))
        if changes := _differences(settings_of(stored), wanted):
            raise ValueError(changes)
        if stored.rounds != asked.rounds and self.read_summary().get("needs_rounds"):
            raise ValueError(
                f"rounds was {stored.rounds} and is now {asked.rounds}, and the method has spread "
                "its budget over the first number"
            )
        if stored.rounds != asked.rounds and asked.training.schedule is not None:
            common = min(stored.rounds, asked.rounds)
            if (stored.rate_factors()[:common] != asked.rate_factors()[:common]).any():
                raise ValueError(
                    f"rounds was {stored.rounds} and is now {asked.rounds}, and training.schedule "
                    "would then give the past rounds other rates. A run under cosine can be made "
                    "longer only if training.T_max is set from its start"
                )
        return stored

    def source_warnings(self, sources: Sources, start: Checkpoint | None) -> list[str]:
        """What to say about the sources of a run that goes on from `start`.

        Raises FolderError if they have changed since, unless that is allowed.
        """
        warnings = [
            f"{path} was edited after it was imported, so this run used the earlier version."
            for path in sources.stale
        ]
        return warnings + (self.check_sources(sources) if start else [])

    def check_sources(self, sources: Sources) -> list[str]:
        """Raise FolderError if the stored rounds had other sources, or else return the notes."""
        if (stored := self.read_summary()["sources"]) is None:
            return [UNCHECKED_NOTE] if sources.hashes else []
        if not (change := sources.change_in_words(stored)):
            return []
        if not self.allow_changed_sources:
            raise FolderError(
                f"{change} since {self.path} was written. Choose another --out. If the change has "
                f"no effect on the results, add {ALLOW_CHANGES}"
            )
        return [f"Stored results were kept although {change} since they were made."]

    def accept_sources(self, sources: Sources, key: str, warnings: list[str]) -> None:
        """Let the stored results stand for today's `sources` and `key`, with these notes."""
        notes = [*notes_of(self.read_summary()), *(Note(text, "sources") for text in warnings)]
        today = {"sources": sources.hashes, "key": key, "results_version": RESULTS_VERSION}
        self.update_summary(today | as_stored(notes))

    def mark_interrupted(self) -> None:
        """Set the status to `interrupted`, for a run whose process was ended before it could."""
        with contextlib.suppress(FolderError, OSError):
            if self.read_summary().get("status") == "running":
                with locked(self.path):
                    self.update_summary({"status": "interrupted"})

    def starting_point(self, experiment: Experiment, resume: bool) -> Checkpoint | None:
        """The checkpoint to go on from, if any. Raises FolderError if the run may not start."""
        if not resume or not self.summary.exists():
            self.check_unused()
            return None
        self.read_summary()
        if not (self.config.exists() or self.checkpoint.exists()):
            return None
        try:
            self.stored_experiment(experiment)
        except ValueError as error:
            raise FolderError(f"cannot resume {self.path} with another config: {error}") from error
        if not self.checkpoint.exists():
            return None
        checkpoint = load_checkpoint(self.checkpoint)
        if checkpoint.round_number > experiment.rounds:
            raise FolderError(
                f"cannot resume {self.path} with rounds = {experiment.rounds}: "
                f"it has run {checkpoint.round_number}"
            )
        stored = sum(1 for _ in rows_until(self.metrics, checkpoint.round_number))
        if stored != checkpoint.round_number + 1:
            raise FolderError(f"{self.metrics} lacks rows up to round {checkpoint.round_number}")
        return checkpoint

    def check_unused(self) -> None:
        """Raise FolderError if the folder holds a run, or other files that a run would replace."""
        if (self.path / "comparison.json").exists():
            raise FolderError(f"{self.path} already holds a comparison: choose another --out")
        if self.summary.exists() and self.config.exists():
            raise FolderError(
                f"{self.path} already holds a run: choose another --out, or go on with --resume"
            )
        check_free(self.path, (*_RUN_FILES, *REPORT_FILES))


def _differences(stored: FlatSettings, asked: FlatSettings) -> str:
    """The settings that differ, in words, without those that may change on resuming."""
    pairs = {key: (stored.get(key), asked.get(key)) for key in stored | asked}
    return "; ".join(
        shown_name(f"{key} was {was!r} and is now {now!r}")
        for key, (was, now) in pairs.items()
        if not (key.startswith(_FREE_ON_RESUME) or _is_equal(was, now) or is_same_part(was, now))
    )


def _is_equal(was: Any, now: Any) -> bool:
    """Like `==`, except that True is not 1."""
    if isinstance(was, list) and isinstance(now, list):
        return len(was) == len(now) and all(map(_is_equal, was, now))
    return bool(was == now) and isinstance(was, bool) == isinstance(now, bool)


def rows_until(table: Path, last_round: int) -> Iterator[list[str]]:
    """The rows of a table whose first column is the round, up to `last_round`."""
    if table.exists():
        with table.open(newline="", encoding="utf-8") as file:
            for row in csv.reader(file):
                if row and row[0].isdigit() and int(row[0]) <= last_round:
                    yield row


def new_run_path(config: str) -> Path:
    """An unused folder under runs/, named after the config and the time."""
    first = Path("runs", f"{Path(config).stem}-{datetime.now():%Y%m%d-%H%M%S}").absolute()
    names = (first.with_name(f"{first.name}-{n}") if n > 1 else first for n in count(1))
    return next(path for path in names if not path.exists())
