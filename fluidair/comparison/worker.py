"""One run of a comparison, as a worker process does it."""

import contextlib
from collections.abc import Callable, Generator
from pathlib import Path

from configs.keys import FlatSettings
from configs.loader import build_experiment
from configs.python_objects import shown_name
from fluidair.comparison.job import Job
from server.outcomes import DivergedError, cause_of
from server.planning import record_plans
from server.storage.files import unsynced
from server.storage.run_folder import RunFolder

# Each job as it ends, with why it failed or None.
Outcomes = Generator[tuple[Job, str | None], None, None]

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


def do_run(
    settings: FlatSettings,
    path: Path,
    plan_only: bool,
    same_data: bool = False,
    draws: int = 1,
    renew: Callable[[], None] = lambda: None,
) -> str | None:
    """Start or finish the run in `path`. Returns why it failed, or None.

    With `same_data`, the data that this process read for its last run is used again. Several
    `draws` only plan, and `renew` then puts the user's objects back before each.
    """
    try:
        experiment = build_experiment(settings)
        if plan_only:
            # Planning again is quicker than waiting for the disk.
            with unsynced():
                record_plans(experiment, RunFolder(path), draws, renew)
        else:
            from fluidair.engines.local import train_locally
            from server.parts import Parts

            parts = Parts.build(experiment, same_data)
            with contextlib.suppress(DivergedError):
                train_locally(experiment, RunFolder(path), resume=True, parts=parts)
    except Exception as error:
        return shown_name(str(error) if isinstance(error, ValueError) else cause_of(error))
    return None
