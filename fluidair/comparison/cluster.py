"""Spreads runs over a Ray cluster. Its machines need fluidair and the data, not a shared disk."""

import contextlib
import logging
import os
import socket
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from configs.keys import FlatSettings
from configs.loader import settings_of
from fluidair.comparison.folder import ComparisonFolder
from fluidair.comparison.gpus import gpu_share
from fluidair.comparison.job import Job
from fluidair.comparison.worker import ONE_THREAD, Outcomes, do_run
from fluidair.engines import own_modules
from fluidair.engines.environment import QUIET
from fluidair.errors import BadInput, checking_input
from server.storage.files import replacing

Files = dict[str, bytes]

_CONNECT_SECONDS = 10


def run_on_cluster(
    jobs: Sequence[Job], folder: ComparisonFolder, plan_only: bool, address: str
) -> Outcomes:
    """Do the runs on the Ray cluster at `address`, and yield each when its files have come back."""
    os.environ.update(QUIET)
    import ray

    with checking_input():
        modules = _own_modules(jobs)
    try:
        _connect(address)
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        _check_threads(max(job.experiment.threads for job in jobs), nodes)
        shared = ray.put(modules)
        task: Any = ray.remote(max_retries=1)(_run_remotely)
        running = {
            task.options(
                num_cpus=job.experiment.threads, num_gpus=0 if plan_only else gpu_share(job, nodes)
            ).remote(
                settings_of(job.experiment),
                _pack(folder.run(job).path),
                plan_only,
                shared,
                job.draws,
            ): job
            for job in jobs
        }
        while running:
            (finished,), _ = ray.wait(list(running))
            job = running.pop(finished)
            try:
                failure, files = ray.get(finished)
                _unpack(files, folder.run(job).path)
            except ray.exceptions.RayError as error:
                failure = str(error).strip().splitlines()[-1]
            yield job, failure
    finally:
        ray.shutdown()


def _own_modules(jobs: Sequence[Job]) -> str:
    """The user's modules, as one archive for all the runs: a worker imports a module only once."""
    variants = {job.variant: job for job in jobs}.values()
    return own_modules.pack(*(settings_of(job.experiment) for job in variants))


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
    with tempfile.TemporaryDirectory(prefix="fluidair-") as scratch:
        _unpack(files, Path(scratch))
        return do_run(settings, Path(scratch), plan_only, draws=draws), _pack(Path(scratch))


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
