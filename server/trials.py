"""A run of Monte Carlo trials: it stores each trial's metrics, and neither plans nor channels."""

import numpy as np

from channel_sim.arrays import save_npz
from channel_sim.schemes.private import private_in
from configs.schema import Experiment
from configs.sources import Sources
from ota_strategy.trials import run_trials
from ota_strategy.trials.block import Blocks
from server.notes.ignored_settings import ignored_without_updates
from server.notes.of_rounds import UNMET_LIMIT_NOTE
from server.planning import as_attacked, check_without_updates, class_shares_for
from server.preflight import data_hashes, sample_counts, scheme_of
from server.storage.files import locked, replacing
from server.storage.run_folder import RunFolder
from server.storage.status import StatusRecorder

# A folder holds so many blocks, which take about a second.
_BLOCKS_IN_A_FOLDER = 512
# Trials that are taken one by one fill about so many folders, with sizes within these bounds.
_FOLDERS, _LEAST_TRIALS, _MOST_TRIALS = 16, 25, 2000


def check_for_trials(experiment: Experiment) -> None:
    """Raise ValueError if the experiment's MSE depends on updates, of which a trial has none."""
    check_without_updates(experiment, "--trials")
    if (private := private_in(scheme_of(experiment))) and private.epsilon is not None:
        raise ValueError(
            "--trials cannot account for the target epsilon of the scheme private, since its power "
            "limits depend on the model's size. Train, or leave the target out"
        )


def trials_per_folder(experiment: Experiment, trials: int) -> int:
    """How many of the `trials` one worker does at a time. That many are lost if it is stopped."""
    parts = (
        experiment.planner,
        experiment.transmission,
        experiment.hardware,
        experiment.interference,
    )
    # The user's parts are built only by their runs, and a channel file is read only there.
    is_built_in = all(part.name in (None, *part.registry.built_in) for part in parts)
    is_drawn = experiment.channel.file is None and ":" not in experiment.channel.model
    if experiment.batching and is_built_in and is_drawn and experiment.attack.name is None:
        # Of the users' sizes, it matters here only whether they differ.
        uneven = experiment.data.size_spread * np.arange(experiment.users)
        if blocks := Blocks.of(experiment.scheduler(), 1 + uneven):
            return blocks.length * _BLOCKS_IN_A_FOLDER
    return int(np.clip(-(-trials // _FOLDERS), _LEAST_TRIALS, _MOST_TRIALS))


def record_trials(experiment: Experiment, folder: RunFolder, trials: range) -> None:
    """Run the trials with these numbers, and write their folder."""
    sources = Sources.of(experiment).with_files(data_hashes(experiment, plan_only=True))
    scheduler = experiment.scheduler()
    users = sample_counts(experiment), class_shares_for(experiment, scheduler.scheme)
    with locked(folder.path):
        recorder = StatusRecorder(
            folder, experiment, scheduler, sources, draws=len(trials), first_trial=trials.start
        )
        recorder.keep_notes(ignored_without_updates(experiment, scheduler))
        scheduler.scheme = as_attacked(experiment, scheduler.scheme)
        recorder.facts["objective_applies"] = scheduler.objective_applies
        with recorder.recording():
            found = run_trials(scheduler, trials, *users, experiment.batching)
            # A value that all the trials share is stored once.
            arrays = {k: v[0] if (v == v[0]).all() else v for k, v in found.items()}
            with replacing(folder.trials) as file:
                save_npz(file, **arrays)
            recorder.facts["metrics"] = list(found)
            if not np.all(found.get("limit_met", True)):
                recorder.add_note(UNMET_LIMIT_NOTE)
