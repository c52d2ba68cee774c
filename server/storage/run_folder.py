"""A run folder: which files it has, and whether a run may start or go on in it."""

import contextlib
import csv
import math
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from configs.keys import FlatSettings
from configs.loader import experiment_yaml, load_experiment, settings_of
from configs.parts import METRICS, NAME_KEYS
from configs.python_objects import is_same_part, objects_in, shown_name
from configs.schema import MAX_ROUNDS, Experiment
from configs.sources import Sources
from configs.yaml_reader import read_settings
from ota_strategy.aggregation.columns import COLUMNS
from server.storage.checkpoint import Checkpoint, load_checkpoint
from server.storage.files import FolderError, locked, read_versioned_json, write_json
from server.storage.tables import current

FORMAT_VERSION = 1
# The user's and the scheme's own metrics follow these.
METRICS_COLUMNS = COLUMNS
DROPOUT_COLUMNS = ("round", "user", "reason")
UNCHECKED_NOTE = (
    "An earlier release wrote this folder without hashes of your own code and channel file, "
    "so it is not known whether they have changed since."
)

# None of these changes a round that has been run.
_FREE_ON_RESUME = ("rounds", "faults.", "compare.", "import_path", "evaluation.tensorboard")
_OWNED = ("config.yaml", "metrics.csv", "summary.json", "checkpoint.npz", "comparison.json")


@dataclass(frozen=True)
class _File:
    """An attribute of a RunFolder that gives the path of the file `name` in it."""

    name: str

    def __get__(self, folder: "RunFolder | None", owner: type) -> Path:
        path = Path(self.name) if folder is None else folder.path / self.name
        return current(path) if folder and path.suffix == ".csv" else path


@dataclass(frozen=True)
class RunFolder:
    """The files of one run, below `path`."""

    path: Path

    config = _File("config.yaml")
    metrics = _File("metrics.csv")
    summary = _File("summary.json")
    checkpoint = _File("checkpoint.npz")
    model = _File("model.npz")
    users = _File("users.csv")
    dropouts = _File("dropouts.csv")
    problem = _File("problem.npz")
    plans = _File("plans")
    plans_of_draws = _File("plans.jsonl")
    tensorboard = _File("tensorboard")

    def plan(self, round_number: int) -> Path:
        """The path of the plan that was made in this round."""
        return self.path / "plans" / f"round-{round_number:04d}.json"

    def read_summary(self) -> dict[str, Any]:
        """The contents of summary.json, or an empty dict if no run has started here."""
        return read_versioned_json(self.summary, FORMAT_VERSION) if self.summary.exists() else {}

    def update_summary(self, changes: Mapping[str, Any]) -> None:
        """Replace some entries of summary.json."""
        write_json(self.summary, {**self.read_summary(), **changes})

    def read_settings(self) -> FlatSettings:
        """The settings in config.yaml. They are not validated, so none of the user's code runs."""
        return read_settings(self.config)

    def metric_rows(self, last_round: int = MAX_ROUNDS) -> Iterator[dict[str, str]]:
        """The rows of metrics.csv up to a round, as text by column, without their empty cells."""
        columns = self._header()
        for cells in rows_until(self.metrics, last_round):
            yield {name: cell for name, cell in zip(columns, cells, strict=False) if cell}

    def scheme_columns(self) -> list[str]:
        """The columns of metrics.csv that hold the user's or the scheme's own metrics."""
        return [name for name in self._header() if name not in (*METRICS_COLUMNS, "seed")]

    def _header(self) -> list[str]:
        if not self.metrics.exists():
            return []
        with self.metrics.open(newline="", encoding="utf-8-sig") as file:
            return next(csv.reader(file), [])

    def highest_loss(self) -> float:
        """The highest test loss of any stored round; infinite if one is not a number."""
        column = METRICS_COLUMNS.index("test_loss")
        losses = [float(row[column] or 0) for row in rows_until(self.metrics, MAX_ROUNDS)]
        return math.inf if any(map(math.isnan, losses)) else max(losses, default=0.0)

    def discard_results(self) -> None:
        """Remove all but the config, so that the run starts again from round 0."""
        tables = self.metrics, self.users, self.dropouts
        for file in (self.checkpoint, self.summary, self.model, self.problem, *tables):
            file.unlink(missing_ok=True)
        shutil.rmtree(self.plans, ignore_errors=True)

    def stored_experiment(self, asked: Experiment) -> Experiment:
        """The stored experiment. Raises ValueError, naming the keys, if `asked` is another one."""
        # Reading YAML takes longer than a quick planner's whole run.
        if self.config.read_bytes() == experiment_yaml(asked).encode():
            return asked
        written, wanted = self.read_settings(), settings_of(asked)
        # The stored objects belonged to another process, so those given now stand in for them.
        named = objects_in(written)
        keys = {key if key in NAME_KEYS else METRICS.key for key in named}
        objects = {key: written[key] for key in keys}
        stand_ins = {key: wanted.get(key) for key in objects}
        if changes := differences(objects, stand_ins):
            raise ValueError(changes)
        no_comparison: FlatSettings = {f"compare.{key}": {} for key in ("vary", "tune", "methods")}
        stored = load_experiment(self.config, stand_ins | no_comparison)
        if changes := differences(settings_of(stored), wanted):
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

        Raises FolderError if an object's state differs, since that is another setting.
        """
        warnings = [
            f"{path} was edited after it was imported, so this run used the earlier version."
            for path in sources.stale
        ]
        if start is None or not sources.hashes:
            return warnings
        if (stored := self.read_summary().get("sources")) is None:
            return [*warnings, UNCHECKED_NOTE]
        if not (change := sources.change_in_words(stored)):
            return warnings
        if any(key.startswith("state of") for key in sources.changed(stored)):
            raise FolderError(
                f"cannot resume {self.path}: {change} since this folder was written. "
                "Give the object as it was, or choose another --out"
            )
        return [*warnings, f"The run went on after round {start.round_number}, though {change}."]

    def mark_interrupted(self) -> None:
        """Set the status to `interrupted`, for a run whose process was ended before it could."""
        with contextlib.suppress(FolderError, OSError):
            if self.read_summary().get("status") == "running":
                with locked(self.path):
                    self.update_summary({"status": "interrupted"})

    def starting_point(self, experiment: Experiment, resume: bool) -> Checkpoint | None:
        """The checkpoint to go on from, if any. Raises FolderError if the run may not start."""
        if not resume or not self.config.exists():
            self.check_unused()
            return None
        self.read_summary()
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
        """Raise FolderError if the folder already holds a run or a comparison."""
        if taken := [name for name in _OWNED if (self.path / name).exists()]:
            raise FolderError(
                f"{self.path} already holds a run ({taken[0]}): choose another --out, "
                "or go on with --resume"
            )


def differences(
    stored: FlatSettings, asked: FlatSettings, free: tuple[str, ...] = _FREE_ON_RESUME
) -> str:
    """The settings that differ, in words. Keys that begin with one of `free` do not count."""
    pairs = {key: (stored.get(key), asked.get(key)) for key in stored | asked}
    return "; ".join(
        shown_name(f"{key} was {was!r} and is now {now!r}")
        for key, (was, now) in pairs.items()
        if not (key.startswith(free) or _is_equal(was, now) or is_same_part(was, now))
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
