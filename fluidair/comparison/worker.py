"""One run of a comparison, as a worker process does it."""

import contextlib
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from channel_sim.arrays import FloatArray
from channel_sim.schemes.protocol import needs_class_shares
from client.holdings import load_holding
from configs.keys import FlatSettings
from configs.loader import build_experiment
from configs.python_objects import shown_name
from configs.schema import Experiment
from configs.sources import Sources
from fluidair.comparison.design import Job
from ota_strategy.aggregation.trials import Trials
from ota_strategy.scheduler import Schedule, Scheduler
from server.notes import objective_applies, planning_notes, setting_notes
from server.outcomes import DivergedError, cause_of
from server.preflight import check_classes, client_settings, sample_counts
from server.storage.files import locked, unsynced
from server.storage.recorder import Recorder
from server.storage.run_folder import RunFolder

# Each job as it ends, with why it failed or None.
Outcomes = Generator[tuple[Job, str | None], None, None]

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def do_run(
    settings: FlatSettings, path: Path, plan_only: bool, same_data: bool = False
) -> str | None:
    """Start or finish the run in `path`. Returns why it failed, or None.

    With `same_data`, the data that this process read for its last run is used again.
    """
    try:
        experiment = build_experiment(settings)
        if plan_only:
            # Planning again is quicker than waiting for the disk.
            with unsynced():
                _plan(experiment, RunFolder(path))
        else:
            from fluidair.engines.local import train_locally
            from server.parts import Parts

            parts = Parts.build(experiment, same_data)
            with contextlib.suppress(DivergedError):
                train_locally(experiment, RunFolder(path), resume=True, parts=parts)
    except Exception as error:
        return shown_name(str(error) if isinstance(error, ValueError) else cause_of(error))
    return None


def _plan(experiment: Experiment, folder: RunFolder) -> None:
    """Record the plans that training would use."""
    sources, scheduler = Sources.of(experiment), experiment.scheduler()
    users = np.arange(experiment.users)
    samples = sample_counts(experiment)
    classes = _class_shares(experiment) if needs_class_shares(scheduler.scheme) else None
    with locked(folder.path):
        notes = setting_notes(scheduler, experiment) + planning_notes(scheduler)
        recorder = Recorder(folder, experiment, None, notes, objective_applies(scheduler))
        recorder.add_sources(sources)
        recorder.begin()
        first = scheduler.radio.problem(1, users, samples, None)
        recorder.add_problem(replace(first, class_shares=classes))
        before, trials = None, Trials()
        schedules = _schedules(experiment, scheduler, samples, classes)
        for round_number, schedule in enumerate(schedules, start=1):
            if schedule.made_in == round_number:
                recorder.add_plan(schedule)
                recorder.seconds["planning"] += schedule.plan.seconds
            chosen = schedule.selected
            links = scheduler.uplinks(
                round_number, schedule, chosen, samples[chosen], samples, classes
            )
            row = {
                "round": round_number,
                "selected": len(schedule.selected),
                "objective": schedule.plan.objective,
                "lower_bound": schedule.plan.lower_bound,
                "travel": schedule.travel_since(before),
                **trials.metrics(scheduler.scheme, links),
            } | ({} if schedule.plan.error is None else {"error": schedule.plan.error})
            recorder.add_round(row, {}, state=None)
            before = schedule
        recorder.save()
        recorder.write_summary("completed")


def _schedules(
    experiment: Experiment, scheduler: Scheduler, samples: FloatArray, classes: FloatArray | None
) -> Iterator[Schedule]:
    """The schedule of each round; only the first if neither the channel nor the plan can change."""
    users = np.arange(experiment.users)
    is_static = not scheduler.radio.changes(experiment.users)
    first = last = scheduler.schedule(1, users, samples, None, classes)
    yield first
    repeats = 0
    for round_number in range(2, experiment.rounds + 1):
        schedule = scheduler.schedule(round_number, users, samples, last, classes)
        if schedule is last:
            repeats += 1
            # The scheduler has passed up a turn to plan again, and will meet the same problem.
            if is_static and repeats >= experiment.replan_every:
                break
        else:
            yield from [*[last] * repeats, schedule]
            last, repeats = schedule, 0
    else:
        round_number = experiment.rounds
    if not is_static or last is not first or experiment.array.max_travel is not None:
        yield from [last] * (repeats + experiment.rounds - round_number)


def _class_shares(experiment: Experiment) -> FloatArray:
    clients = client_settings(experiment)
    check_classes(clients)
    held = (load_holding(clients, user, None).labels for user in range(experiment.users))
    counts = np.array([np.bincount(labels, minlength=len(clients.classes)) for labels in held])
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
