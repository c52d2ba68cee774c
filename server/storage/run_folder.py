"""A run folder: which files it has, and whether a run may start or go on in it."""

import contextlib
import csv
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from configs import python_objects
from configs.keys import FlatSettings
from configs.loader import load_experiment, settings_of
from configs.schema import Experiment
from server.storage.checkpoint import Checkpoint, load_checkpoint
from server.storage.files import FolderError, locked, read_versioned_json, write_json

FORMAT_VERSION = 1
METRICS_COLUMNS = (
    *("round", "train_loss", "test_loss", "test_accuracy", "selected", "objective"),
    *("mse_predicted", "mse_measured", "lower_bound", "dropouts"),
    *("peak_power", "energy", "channel_uses", "travel"),
    *("mse_total", "transmitters", "error"),
)
DROPOUT_COLUMNS = ("round", "user", "reason")

# None of these changes a round that has been run.
_FREE_ON_RESUME = ("rounds", "faults.", "compare.", "import_path")
_OWNED = ("config.yaml", "metrics.csv", "summary.json", "checkpoint.npz", "comparison.json")


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.csv"

    @property
    def summary(self) -> Path:
        return self.path / "summary.json"

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.npz"

    @property
    def model(self) -> Path:
        return self.path / "model.npz"

    @property
    def users(self) -> Path:
        return self.path / "users.csv"

    @property
    def dropouts(self) -> Path:
        return self.path / "dropouts.csv"

    @property
    def problem(self) -> Path:
        return self.path / "problem.npz"

    @property
    def plans(self) -> Path:
        return self.path / "plans"

    def plan(self, round_number: int) -> Path:
        return self.plans / f"round-{round_number:04d}.json"

    def read_summary(self) -> dict[str, Any]:
        """Empty if no run has started here."""
        return read_versioned_json(self.summary, FORMAT_VERSION) if self.summary.exists() else {}

    def mark_interrupted(self) -> None:
        """For a run whose process was ended before it could say so itself."""
        with contextlib.suppress(FolderError, OSError):
            if (summary := self.read_summary()).get("status") == "running":
                with locked(self.path):
                    write_json(self.summary, summary | {"status": "interrupted"})

    def starting_point(self, experiment: Experiment, resume: bool) -> Checkpoint | None:
        """The checkpoint to go on from, if any. Raises FolderError if the run may not start."""
        if not resume or not self.config.exists():
            self.check_unused()
            return None
        self.read_summary()
        if changes := differences(
            settings_of(load_experiment(self.config)), settings_of(experiment)
        ):
            raise FolderError(f"cannot resume {self.path} with another config: {changes}")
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
        if taken := [name for name in _OWNED if (self.path / name).exists()]:
            raise FolderError(
                f"{self.path} already holds a run ({taken[0]}): choose another --out, "
                "or go on with --resume"
            )


def differences(stored: FlatSettings, asked: FlatSettings) -> str:
    """The keys that keep one run from being the continuation of another, in words."""
    return "; ".join(
        _difference(key, stored.get(key), asked.get(key))
        for key in stored | asked
        if stored.get(key) != asked.get(key)
        and not key.startswith(_FREE_ON_RESUME)
        and not python_objects.is_same_part(stored.get(key), asked.get(key))
    )


def _difference(key: str, *values: Any) -> str:
    was, now = (
        python_objects.shown_name(value) if isinstance(value, str) else value for value in values
    )
    return python_objects.edited(now) if was == now else f"{key} was {was!r} and is now {now!r}"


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
