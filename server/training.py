"""One run from start to end, the same on every engine: its folder, rounds and outcome."""

import contextlib
import logging
from collections.abc import Iterator

from flwr.serverapp import Grid

from configs.schema import Experiment
from configs.sources import mark_used
from server.notes import loss_note, objective_applies, setting_notes
from server.outcomes import DivergedError, TrainingError, cause_of
from server.parts import Parts
from server.progress import OnRound
from server.rounds import Rounds
from server.storage.files import locked
from server.storage.recorder import Recorder
from server.storage.run_folder import RunFolder

log = logging.getLogger("server")


def train(
    experiment: Experiment,
    folder: RunFolder,
    grid: Grid,
    resume: bool = False,
    on_round: OnRound = lambda row: None,
    parts: Parts | None = None,
) -> None:
    """Run `experiment` on the nodes of `grid`, into `folder`, with its `parts` if they are built.

    Raises ValueError if it cannot start, and TrainingError if it cannot finish. `summary.json`
    then says why, and the last checkpoint is whole.
    """
    parts = parts or Parts.build(experiment)
    notes = setting_notes(parts.scheduler, experiment)
    with locked(folder.path):
        start = folder.starting_point(experiment, resume)
        recorder = Recorder(folder, experiment, start, notes, objective_applies(parts.scheduler))
        if parts.scheduler.needs_rounds:
            recorder.facts["needs_rounds"] = True
        for note in (*notes, *recorder.add_sources(parts.sources)):
            log.warning(note)
        try:
            with _outcome_recorded(recorder):
                recorder.begin()
                Rounds(parts, grid, recorder).run(start, on_round)
        finally:
            mark_used(experiment)
        if recorder.lost_users:
            log.warning(loss_note(recorder.lost_users, experiment.users))


@contextlib.contextmanager
def _outcome_recorded(recorder: Recorder) -> Iterator[None]:
    try:
        yield
        recorder.save()
        recorder.write_summary("completed")
    except Exception as error:
        diverged = isinstance(error, DivergedError)
        # After a failed write, saving again could put the checkpoint ahead of the tables.
        with contextlib.suppress(OSError):
            if not isinstance(error, OSError):
                recorder.save()
        with contextlib.suppress(OSError):
            recorder.write_summary("diverged" if diverged else "failed", cause_of(error))
        if diverged:
            raise
        raise TrainingError(cause_of(error)) from error
    except BaseException:
        with contextlib.suppress(OSError):
            recorder.write_summary("interrupted")
        raise
