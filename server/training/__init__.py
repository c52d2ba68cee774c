"""One run from start to end, the same on every engine: its folder, rounds and outcome."""

import contextlib
import logging

from flwr.serverapp import Grid

from client.learner.devices import device_name, gpu_fault
from configs.schema import Experiment
from configs.sources import mark_used
from server.notes import Note
from server.notes.of_settings import data_notes
from server.outcomes import DivergedError, TrainingError, cause_of
from server.parts import Parts
from server.preflight import data_hashes, server_data_hashes
from server.progress import OnRound
from server.rounds import record_rounds
from server.storage.files import locked
from server.storage.recorder import Recorder
from server.storage.run_folder import RunFolder
from server.tensorboard_log import logging_rounds
from server.training.resuming import checked_start
from server.training.rounds import TrainingRounds

log = logging.getLogger("server")


def train(
    experiment: Experiment,
    folder: RunFolder,
    grid: Grid,
    resume: bool = False,
    on_round: OnRound = lambda row: None,
    parts: Parts | None = None,
    simulated: bool = False,
    in_process: bool = False,
) -> None:
    """Run `experiment` on the nodes of `grid`, into `folder`, with its `parts` if they are built.

    If the nodes are `simulated`, one that fails ends the run. Otherwise it is a dropout. If they
    are also `in_process`, the server measures their training loss itself, whatever the model.

    Raises ValueError if it cannot start, and TrainingError if it cannot finish. `summary.json`
    then says why, and the last checkpoint is whole.
    """
    parts = parts or Parts.build(experiment)
    data = data_hashes(experiment, plan_only=False) if simulated else server_data_hashes(experiment)
    with locked(folder.path):
        start = folder.starting_point(experiment, resume)
        sources = parts.sources.with_files(data)
        recorder = Recorder(folder, experiment, parts.scheduler, sources, start)
        start = start and checked_start(start, parts.evaluator, folder)
        recorder.log_notes()
        for note in data_notes(experiment):
            recorder.add_note(note)
        _record_device(parts, recorder)
        try:
            with recorder.recording(), contextlib.ExitStack() as stack:
                rounds = TrainingRounds(parts, grid, recorder, start, simulated, in_process)
                if experiment.evaluation.tensorboard:
                    on_round = stack.enter_context(logging_rounds(folder, on_round))
                before = start.strategy.schedule if start else None
                record_rounds(rounds, recorder, before, on_round)
                recorder.write_model(rounds.model())
        except DivergedError:
            raise
        except Exception as error:
            raise TrainingError(cause_of(error)) from error
        finally:
            mark_used(experiment)
        for note in recorder.closing_notes:
            log.warning(note.text)


def _record_device(parts: Parts, recorder: Recorder) -> None:
    """Record the server's device, and say so if it is not the expected one."""
    recorder.add_device(device_name(parts.evaluator.learner.device))
    if parts.experiment.device == "auto" and (fault := gpu_fault()):
        recorder.add_note(
            Note(f"The GPU cannot be used ({fault}), so this run is on the processor.")
        )
