"""Spreads runs over a Ray cluster. Its machines need fluidair and the data, not a shared disk."""

import contextlib
import logging
import os
import socket
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, cast

from client.holdings import forget_data
from configs import python_objects
from configs.keys import FlatSettings
from configs.loader import settings_of
from fluidair.engines import own_modules
from fluidair.engines.environment import QUIET, check_ray
from fluidair.errors import BadInput
from fluidair.study.executors.gpus import gpu_share
from fluidair.study.executors.protocol import Executor, Outcomes, Request, Result
from fluidair.study.executors.task import ONE_THREAD, Task, do_run
from server.storage.files import replacing

Files = dict[str, bytes]

_CONNECT_SECONDS = 10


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
        os.environ.update(QUIET)
        import ray

        # One archive serves all the runs, since a worker imports a module only once.
        modules = own_modules.pack(*settings)
        _connect(str(self.request.ray_address))
        self._modules = ray.put(modules)
        return self

    def __exit__(self, *error: object) -> None:
        import ray

        ray.shutdown()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call the function on one of the cluster's machines."""
        import ray

        remote: Any = ray.remote(_call_remotely)
        try:
            return cast(Result, ray.get(remote.remote(self._modules, function, *arguments)))
        except ray.exceptions.RayError as error:
            raise BadInput(str(error).strip().splitlines()[-1]) from error

    def outcomes(self, tasks: Sequence[Task], need: int) -> Outcomes:
        """Make the runs, and yield each when its files have come back."""
        import ray

        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        _check_threads(max(task.experiment.threads for task in tasks), nodes)
        remote: Any = ray.remote(max_retries=1)(_run_remotely)
        running = {}
        for task in tasks:
            settings, path, plan_only, draws = task.arguments()
            gpus = 0 if plan_only else gpu_share(task.experiment, nodes)
            options = remote.options(num_cpus=task.experiment.threads, num_gpus=gpus)
            running[options.remote(settings, _pack(path), plan_only, self._modules, draws)] = task
        while running:
            (finished,), _ = ray.wait(list(running))
            task = running.pop(finished)
            try:
                failure, files = ray.get(finished)
                _unpack(files, task.path)
            except ray.exceptions.RayError as error:
                failure = str(error).strip().splitlines()[-1]
            yield task, failure


def _call_remotely(modules: str, function: Callable[..., Result], *arguments: Any) -> Result:
    own_modules.install(modules)
    return function(*arguments)


def _check_threads(threads: int, nodes: Sequence[dict[str, float]]) -> None:
    """Raise BadInput if no node has so many CPUs. Ray would wait for one for ever."""
    most = max(node.get("CPU", 0) for node in nodes)
    if threads > most:
        raise BadInput(f"threads = {threads}, but no node of the cluster has over {most:g} CPUs")


def _connect(address: str) -> None:
    import ray

    host, _, port = address.removeprefix("ray://").rpartition(":")
    try:
        if port.isdigit():
            # Ray itself retries a wrong address for many minutes.
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
        elif address != "auto":
            raise ValueError("give HOST:PORT or auto")
        warnings.filterwarnings("ignore", "Tip: ", FutureWarning, "ray")
        # Ray puts the working directory first on its workers' path, ahead of our packages.
        with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
            ray.init(address, runtime_env={"env_vars": ONE_THREAD}, logging_level=logging.ERROR)
    except (OSError, ValueError, OverflowError) as error:
        raise BadInput(f"cannot reach a Ray cluster at {address}: {error}") from error
    except RuntimeError as error:
        # Above all for another version of Ray or Python, and then the message names both.
        raise BadInput(f"cannot use the Ray cluster at {address}: {str(error).strip()}") from error


def _run_remotely(
    settings: FlatSettings, files: Files, plan_only: bool, modules: str, draws: int
) -> tuple[str | None, Files]:
    own_modules.install(modules)
    # Ray may give this worker to another study, whose data has changed since.
    forget_data()
    with tempfile.TemporaryDirectory(prefix="fluidair-") as scratch:
        _unpack(files, Path(scratch))
        return do_run(settings, Path(scratch), plan_only, draws), _pack(Path(scratch))


def _pack(folder: Path) -> Files:
    files = [path for path in folder.rglob("[!.]*") if path.is_file()]
    # In an order that leaves a run that can be resumed, wherever unpacking is cut short.
    rank = {"config.yaml": 0, "checkpoint.npz": 2, "summary.json": 3}
    files.sort(key=lambda path: rank.get(path.name, 1))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _unpack(files: Files, folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as file:
            file.write(content)
