"""Makes runs one after another in this process, which saves the seconds that a worker starts in."""

import logging
from collections.abc import Sequence

from configs.loader import settings_of
from configs.sources import modules_named_in
from fluidair.host_process import is_error
from fluidair.study.executors.protocol import Executor, Outcomes, Request
from fluidair.study.executors.task import Task, do_run
from ota_strategy.threads import one_blas_thread


class InProcess(Executor):
    """Serves one job at a time, and built-in parts alone.

    A user's code gets a worker: there it is imported anew, each run has its own copy of an object,
    and a crash costs only that run.
    """

    @staticmethod
    def suits(request: Request) -> bool:
        """Whether there is one job, and none of the user's code."""
        settings = [settings_of(experiment) for experiment in request.experiments]
        return request.jobs == 1 and not any(modules_named_in(settings))

    def outcomes(self, tasks: Sequence[Task], need: int) -> Outcomes:
        """Make the runs in their order."""
        for task in tasks:
            # The comparison prints the runs' notes once, at its end.
            logging.getLogger("server").addFilter(is_error)
            try:
                with one_blas_thread():
                    failure = do_run(*task.arguments())
            finally:
                logging.getLogger("server").removeFilter(is_error)
            yield task, failure
