"""One run of a study, as any executor makes it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from configs.keys import FlatSettings
from configs.loader import build_experiment, settings_of
from configs.python_objects import shown_name
from configs.schema import Experiment
from server.outcomes import DivergedError, cause_of
from server.planning import record_plans
from server.storage.files import unsynced
from server.storage.run_folder import RunFolder
from server.trials import record_trials

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class Work(NamedTuple):
    """What a run does. Several `draws` only plan. With a `first_trial`, they are trials."""

    plan_only: bool
    draws: int = 1
    first_trial: int | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """A run to start or finish in the folder `path`."""

    experiment: Experiment
    path: Path
    work: Work

    def arguments(self) -> tuple[FlatSettings, Path, Work]:
        """Those of `do_run`, in types that can be sent to another process."""
        return settings_of(self.experiment), self.path, self.work


def do_run(
    settings: FlatSettings, path: Path, work: Work, renew: Callable[[], None] = lambda: None
) -> str | None:
    """Start or finish the run in `path`. Returns why it failed, or None.

    A data set that this process has already read is not read again. `renew` puts the user's
    objects back before each of several draws.
    """
    try:
        experiment = build_experiment(settings)
        if (first := work.first_trial) is not None:
            record_trials(experiment, RunFolder(path), range(first, first + work.draws))
        elif work.plan_only:
            # Planning again is quicker than waiting for the disk.
            with unsynced():
                record_plans(experiment, RunFolder(path), work.draws, renew)
        else:
            from fluidair.engines.local import train_locally
            from server.parts import Parts

            parts = Parts.build(experiment, same_data=True)
            with contextlib.suppress(DivergedError):
                train_locally(experiment, RunFolder(path), resume=True, parts=parts)
    except Exception as error:
        return shown_name(str(error) if isinstance(error, ValueError) else cause_of(error))
    return None
