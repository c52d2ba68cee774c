"""Writes what every run folder has: its config, and a summary with its status, key and notes."""

import contextlib
import functools
import logging
import platform
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from configs.loader import experiment_yaml
from configs.migrate import FORMAT_VERSION, RESULTS_VERSION
from configs.migrate.folders import first_version_of
from configs.python_objects import shown_name
from configs.schema import Experiment
from configs.sources import Sources
from ota_strategy.scheduler import Scheduler
from server.notes import Note, as_stored, notes_of
from server.notes.of_rounds import EARLIER_RELEASE_NOTE
from server.notes.of_settings import setting_notes
from server.outcomes import DivergedError, cause_of
from server.storage.checkpoint import Checkpoint
from server.storage.files import write_json, write_text
from server.storage.key import run_key, scheme_key, variant_key
from server.storage.run_folder import RunFolder

_LIBRARIES = ("fluidair", "flwr", "torch", "torchvision", "numpy", "scipy", "numba", "cvxpy")

log = logging.getLogger("server")


class StatusRecorder:
    """Keeps a folder's summary.json true, however the work ends.

    Raises FolderError, on construction, if the stored rounds had other `sources`.

    Parameters
    ----------
    start
        The checkpoint that the run goes on from, if any.
    draws
        The number of seeds, or of Monte Carlo trials, that share the folder.
    first_trial
        The number of the first of those trials. None if the folder holds no trials.

    Attributes
    ----------
    seconds
        Time by stage, earlier attempts included; callers add to it.
    facts
        Further entries of summary.json, by key; callers add to it.
    """

    def __init__(
        self,
        folder: RunFolder,
        experiment: Experiment,
        scheduler: Scheduler,
        sources: Sources,
        start: Checkpoint | None = None,
        draws: int = 1,
        first_trial: int | None = None,
    ) -> None:
        self.draws = draws
        self._folder, self._experiment = folder, experiment
        self._began = time.perf_counter()
        warnings = [Note(text, "sources") for text in folder.source_warnings(sources, start)]
        summary = folder.read_summary()
        self._earlier = summary if start else first_version_of(summary)
        self.seconds: defaultdict[str, float] = defaultdict(float, self._earlier.get("timings", {}))

        version, in_trials = (
            self._earlier.get("results_version", RESULTS_VERSION),
            first_trial is not None,
        )
        key = run_key(variant_key(experiment, sources.hashes), experiment.seed, draws, first_trial)
        self.facts: dict[str, Any] = {
            "results_version": version,
            "key": key if version == RESULTS_VERSION else None,
            "sources": sources.hashes,
            "scheme": scheme_key(scheduler.scheme),
            "objective_applies": scheduler.objective_applies,
        }
        if scheduler.needs_rounds:
            self.facts["needs_rounds"] = True
        if draws > 1 or in_trials:
            self.facts["draws"] = draws
        # Trials share one seed, and so their attackers. Draws do not.
        if (draws == 1 or in_trials) and (adversary := experiment.adversary()):
            self.facts["attackers"] = adversary.users
        self._kept_notes = [note for note in notes_of(self._earlier) if note.kind == "sources"]
        self._notes = [*setting_notes(scheduler, experiment, in_trials), *warnings]
        if version != RESULTS_VERSION:
            self._notes.append(EARLIER_RELEASE_NOTE)

    @property
    def closing_notes(self) -> list[Note]:
        """The notes that depend on how the work has gone so far."""
        return []

    def log_notes(self) -> None:
        """Log the notes that the run begins with."""
        for note in self._notes:
            log.warning(note.text)

    def keep_notes(self, notes: Iterable[Note]) -> None:
        """Add notes to the summary without logging them, in place of any on the same settings."""
        by_setting = {note.setting: note for note in notes}
        self._notes = [note for note in self._notes if note.setting not in by_setting]
        self._notes += by_setting.values()

    def add_note(self, note: Note) -> None:
        """Add a note to the summary and log it, unless it has been added before."""
        if note not in self._notes:
            self._notes.append(note)
            log.warning(note.text)

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """Begin the folder, and afterwards save it with the status that the work ended with."""
        try:
            self._begin()
            yield
            self._save()
            self._write_summary("completed")
        except Exception as error:
            # After a failed write, saving again could put the checkpoint ahead of the tables.
            with contextlib.suppress(OSError):
                if not isinstance(error, OSError):
                    self._save()
            with contextlib.suppress(OSError):
                status = "diverged" if isinstance(error, DivergedError) else "failed"
                self._write_summary(status, cause_of(error))
            raise
        except BaseException:
            with contextlib.suppress(OSError):
                self._write_summary("interrupted")
            raise

    def _begin(self) -> None:
        # The summary comes first, because it is what marks the folder as that of a run.
        self._write_summary("running")
        write_text(self._folder.config, experiment_yaml(self._experiment))

    def _save(self) -> None:
        """Write what has been collected and is not yet in the folder."""

    def _progress(self) -> dict[str, Any]:
        """The entries of summary.json that say how far the rounds have come."""
        return {}

    def _write_summary(self, status: str, message: str | None = None) -> None:
        """Write summary.json with this status, and with a `message` that says why it failed."""
        total = self.seconds["total"] + time.perf_counter() - self._began
        seconds = self.seconds | {"total": total}
        write_json(
            self._folder.summary,
            {
                # A resumed run with no round left learns no facts, and keeps the earlier ones.
                **self._earlier,
                "format_version": FORMAT_VERSION,
                "status": status,
                "message": message and shown_name(message),
                "rounds": self._experiment.rounds,
                **self._progress(),
                **as_stored([*self.closing_notes, *self._notes, *self._kept_notes]),
                **self.facts,
                "versions": _versions(),
                "timings": {stage: round(value, 3) for stage, value in seconds.items()},
            },
        )


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            versions[library] = "not installed"
    return versions
