"""Writes a run into its folder, so that it can be resumed after a kill at any moment."""

import json
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from channel_sim.arrays import FloatArray, save_npz
from configs.schema import MAX_ROUNDS, Experiment
from configs.sources import Sources
from ota_strategy.aggregation.columns import COLUMNS
from ota_strategy.files.plan_file import plan_to_dict
from ota_strategy.files.problem_file import problem_fields
from ota_strategy.problem import Problem
from ota_strategy.scheduler import Schedule, Scheduler
from server.notes import Note
from server.notes.of_rounds import SILENCE_NOTE, UNMET_LIMIT_NOTE, devices_note, loss_note
from server.progress import Row
from server.storage.checkpoint import TALLY_COLUMNS, Checkpoint, save_checkpoint
from server.storage.files import csv_text, replacing, write_json, write_text
from server.storage.run_folder import (
    DROPOUT_COLUMNS,
    TIMING_COLUMNS,
    RunFolder,
    rows_until,
)
from server.storage.status import StatusRecorder
from server.storage.tables import is_stand_in, stand_in_notes, write_table

_MIN_SECONDS_BETWEEN_SAVES = 1.0
_MAX_SHARE_SPENT_SAVING = 0.03


class Recorder(StatusRecorder):
    """Collects a run's rounds, and saves them about once a second.

    Tables are saved before the checkpoint, and are cut back to it when the run is resumed.
    If several `draws` share the folder, each row has its `seed`.

    Attributes
    ----------
    last_row
        The metrics of the latest round.
    """

    def __init__(
        self,
        folder: RunFolder,
        experiment: Experiment,
        scheduler: Scheduler,
        sources: Sources,
        start: Checkpoint | None = None,
        draws: int = 1,
    ) -> None:
        super().__init__(folder, experiment, scheduler, sources, start, draws)
        self._checkpoint = start
        self._seed_column = ["seed"] if draws > 1 else []
        self._columns = [*COLUMNS, *(folder.scheme_columns() if start else ())]
        self._columns += self._seed_column
        self._rows: list[Row] = []
        self._dropouts: list[Sequence[Any]] = []
        self._timings: list[Sequence[Any]] = []
        self._plans: list[str] = []
        self._next_save = 0.0
        self._dropped: set[int] = set()
        self.last_row: Row = {}

    def add_device(self, name: str) -> None:
        """Record the device, after any others that earlier attempts have used."""
        earlier = str(self._earlier.get("device", name)).split(", ")
        self.facts["device"] = devices = ", ".join(dict.fromkeys([*earlier, name]))
        if devices != name:
            self.add_note(devices_note(devices))

    @property
    def lost_users(self) -> list[int]:
        """The users who have missed a round or more."""
        return sorted(self._dropped.union(self._checkpoint.absent if self._checkpoint else ()))

    @property
    def closing_notes(self) -> list[Note]:
        """The notes on users who were lost and on tables that are out of date, as of now."""
        lost, stand_ins = self.lost_users, stand_in_notes(self._folder.path)
        notes = [loss_note(lost, self._experiment.users)] if lost else []
        return notes + [Note(text, "out of date") for text in stand_ins]

    def _begin(self) -> None:
        """Write the config, and remove whatever the folder holds of rounds after the checkpoint."""
        folder = self._folder
        done = self._checkpoint.round_number if self._checkpoint else -1
        self._dropped = {int(cells[1]) for cells in rows_until(folder.dropouts, done)}
        super()._begin()
        self._rewrite_metrics(done)
        dropouts = [DROPOUT_COLUMNS, *rows_until(folder.dropouts, done)]
        write_table(folder.dropouts, csv_text(dropouts))
        timings = [[*TIMING_COLUMNS, *self._seed_column], *rows_until(folder.timings, done)]
        write_table(folder.timings, csv_text(timings))
        folder.plans.mkdir(exist_ok=True)
        for round_number, plan in folder.stored_plans().items():
            if round_number > done:
                plan.unlink()
        for cells in folder.metric_rows(done):
            self._note({name: float(cell) for name, cell in cells.items()})

    def add_columns(self, names: Iterable[str]) -> None:
        """Give metrics.csv a column for each of these further metrics that it lacks."""
        if new := [name for name in names if name not in self._columns]:
            self._columns += new
            self._rewrite_metrics(MAX_ROUNDS)

    def clear_cells(self, round_number: int, columns: Sequence[str]) -> None:
        """Empty these columns of metrics.csv in a stored round."""
        stored = list(self._folder.metric_rows())
        stored[round_number] = {k: v for k, v in stored[round_number].items() if k not in columns}
        self._write_metrics(stored)

    def _rewrite_metrics(self, last_round: int) -> None:
        """Write the stored rounds up to this one under the present columns, which may be more."""
        self._write_metrics(self._folder.metric_rows(last_round))

    def _write_metrics(self, stored: Iterable[Mapping[str, str]]) -> None:
        rows = [[cells.get(name) for name in self._columns] for cells in stored]
        write_table(self._folder.metrics, csv_text([self._columns, *rows]))

    def _note(self, row: Row) -> None:
        self.last_row = row
        unheard = row.get("transmitters") == 0 and row.get("mse_total", 0) > 0
        if unheard and SILENCE_NOTE not in self._notes:
            self._notes.append(SILENCE_NOTE)
        if row.get("limit_met") == 0:
            self.add_note(UNMET_LIMIT_NOTE)

    def add_problem(self, problem: Problem) -> None:
        """Write the run's first planning problem."""
        with replacing(self._folder.problem) as file:
            save_npz(file, **problem_fields(problem))

    def add_plan(self, schedule: Schedule, seed: int) -> None:
        """Record a new plan and its time. Its selected users are numbered as in the federation."""
        plan = plan_to_dict(replace(schedule.plan, selected=schedule.selected))
        timing = schedule.made_in, schedule.plan.seconds
        if self.draws == 1:
            write_json(self._folder.plan(schedule.made_in), plan)
            self._timings.append(timing)
        else:
            self._plans.append(json.dumps({"seed": seed, "round": schedule.made_in, "plan": plan}))
            self._timings.append((*timing, seed))

    def add_round(
        self, row: Row, seed: int, dropouts: Mapping[int, str], state: Checkpoint | None
    ) -> None:
        """Note a round's metrics and dropouts, and save if that is due.

        `state` is None for a round that cannot be resumed from. That is saved only at the end.
        """
        row = row if self.draws == 1 else {**row, "seed": seed}
        self._rows.append(row)
        self._note(row)
        self._dropouts += [(row["round"], user, reason) for user, reason in dropouts.items()]
        self._dropped.update(dropouts)
        self._checkpoint = state or self._checkpoint
        if state and time.perf_counter() >= self._next_save:
            started = time.perf_counter()
            self._save()
            self._write_summary("running")
            cost = time.perf_counter() - started
            pause = max(_MIN_SECONDS_BETWEEN_SAVES, cost / _MAX_SHARE_SPENT_SAVING)
            self._next_save = time.perf_counter() + pause

    def _save(self) -> None:
        """Append the new rounds to the tables, and then write the checkpoint."""
        rows, dropouts, self._rows, self._dropouts = self._rows, self._dropouts, [], []
        timings, self._timings = self._timings, []
        _extend(self._folder.dropouts, dropouts)
        _extend(self._folder.timings, timings)
        _extend(self._folder.metrics, [[row.get(key) for key in self._columns] for row in rows])
        if self._plans:
            write_text(self._folder.plans_of_draws, "\n".join(self._plans) + "\n")
        if self._checkpoint is not None:
            save_checkpoint(self._checkpoint, self._folder.checkpoint)
            write_table(self._folder.users, _users_table(self._checkpoint.tally))

    def write_model(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Write the final model's state dict."""
        with replacing(self._folder.model) as file:
            save_npz(file, **arrays)

    def _progress(self) -> dict[str, Any]:
        last_round = {key: value for key, value in self.last_row.items() if math.isfinite(value)}
        return {"last_round": last_round, "lost_users": self.lost_users}


def _users_table(tally: FloatArray) -> str:
    """The text of users.csv. The last column is the energy, and the others are counts."""
    rows = ((user, *map(int, row[:-1]), row[-1]) for user, row in enumerate(tally.tolist()))
    return csv_text([("user", *TALLY_COLUMNS), *rows])


def _extend(table: Path, rows: Sequence[Sequence[Any]]) -> None:
    if rows or is_stand_in(table):
        write_table(table, table.read_bytes().decode() + csv_text(rows))
