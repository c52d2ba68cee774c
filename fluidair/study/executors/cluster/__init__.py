"""Spreads runs over a Ray cluster. Its machines need fluidair and the data, not a shared disk."""

import contextlib
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, cast

from configs import python_objects
from configs.keys import FlatSettings
from configs.loader import settings_of
from fluidair.engines import own_modules
from fluidair.engines.environment import check_ray
from fluidair.errors import BadInput, checking_input
from fluidair.study.executors.cluster.folders import (
    Changes,
    Files,
    changes_since,
    read_files,
    write_changes,
)
from fluidair.study.executors.cluster.nodes import Demand, await_node
from fluidair.study.executors.cluster.pool import Pool, on_node
from fluidair.study.executors.cluster.session import session
from fluidair.study.executors.gpus import gpu_share
from fluidair.study.executors.protocol import Executor, Outcomes, Request, Result
from fluidair.study.executors.task import Task, Work, do_run

# After so long without a result, it is checked that the cluster has not lost its nodes.
_PATIENCE_SECONDS = 10


class Cluster(Executor):
    """Makes the runs on the Ray cluster at the request's address."""

    is_local = False

    @staticmethod
    def suits(request: Request) -> bool:
        """Whether the request names a cluster."""
        return request.ray_address is not None

    def __enter__(self) -> Self:
        settings = [settings_of(experiment) for experiment in self.request.experiments]
        if python_objects.names_in(*settings):
            raise BadInput("on a Ray cluster, name each part as module:name")
        check_ray("--ray-address")
        # One archive serves all the runs, since a worker imports a module only once.
        modules = own_modules.pack(*settings)
        with contextlib.ExitStack() as stack:
            stack.enter_context(session(str(self.request.ray_address)))
            self._pool = stack.enter_context(contextlib.closing(Pool(modules)))
            self._connection = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._connection.close()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call the function on a node that can make the runs. Raises BadInput.

        While there is none, any other is tried first, so that a finished study waits for nothing.
        """
        call = partial(_checked, function, *arguments)
        demand = Demand.of(self.request.experiments[0], self.request.plan_only)
        while not (nodes := demand.nodes()):
            with contextlib.suppress(BadInput):
                return self._result_of(call, num_cpus=0)
            await_node(demand, self._pool)
        return self._result_of(call, **on_node(nodes[0]["NodeID"]))

    def _result_of(self, call: Callable[[], Result], **options: Any) -> Result:
        import ray

        try:
            return cast(Result, ray.get(self._pool.submit(call, **options)))
        except ray.exceptions.RayError as error:
            raise BadInput(_reason(error)) from error

    def outcomes(self, tasks: Sequence[Task], need: int) -> Outcomes:
        """Make the runs, and yield each when its files have come back."""
        import ray

        demands = {task: Demand.of(task.experiment, task.work.plan_only) for task in tasks}
        # Only the nodes show whether `device: auto` means a GPU, and what share of one a run gets.
        for demand in set(demands.values()):
            await_node(demand, self._pool)
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        running: dict[Any, Task] = {}
        for task in tasks:
            settings, path, work = task.arguments()
            run = partial(_run_in_scratch, settings, read_files(path), work)
            gpus = 0 if work.plan_only else gpu_share(task.experiment, nodes)
            running[self._pool.submit(run, gpus, num_cpus=task.experiment.threads)] = task
        while running:
            if ended := ray.wait(list(running), timeout=_PATIENCE_SECONDS)[0]:
                task = running.pop(ended[0])
                yield task, _brought_back(ended[0], task.path)
            else:
                await_node(min(demands[task] for task in running.values()), self._pool)


def _checked(function: Callable[..., Result], *arguments: Any) -> Result:
    with checking_input():
        return function(*arguments)


def _run_in_scratch(settings: FlatSettings, files: Files, work: Work) -> tuple[str | None, Changes]:
    with tempfile.TemporaryDirectory(prefix="fluidair-") as scratch:
        write_changes(files, folder := Path(scratch))
        return do_run(settings, folder, work), changes_since(files, folder)


def _brought_back(reference: Any, path: Path) -> str | None:
    """Write the files of a run that has ended. Returns why it failed, or None."""
    import ray

    try:
        failure, changes = ray.get(reference)
    except ray.exceptions.RayError as error:
        return _reason(error)
    write_changes(changes, path)
    return cast(str | None, failure)


def _reason(error: Exception) -> str:
    """Why a task has failed, without the traceback that Ray puts in its message."""
    if isinstance(cause := getattr(error, "cause", None), BadInput):
        return str(cause)
    return str(error).strip().splitlines()[-1].rstrip(".")
