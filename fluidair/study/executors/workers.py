"""Spreads runs over this machine's cores."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from multiprocessing.connection import Connection, wait

import psutil
from loky.backend import get_context
from tqdm import tqdm

from configs import python_objects
from configs.loader import settings_of
from fluidair.console import show_logs
from fluidair.engines.capacity import worker_count
from fluidair.study.executors.gpus import least_used, local_gpus
from fluidair.study.executors.protocol import Executor, Outcomes, Request
from fluidair.study.executors.task import ONE_THREAD, Task, do_run
from server.memory import rare_full_collections
from server.storage.run_folder import RunFolder


class Workers(Executor):
    """Makes the runs in worker processes.

    A process that dies costs one run, whereas a pool, loky's included, would give up on all.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # The parts that were given as Python objects are pickled before anything has used them.
        names = python_objects.names_in(*map(settings_of, request.experiments))
        self._objects = python_objects.packed(names)

    def outcomes(self, tasks: Sequence[Task], need: int) -> Outcomes:
        """Make the runs, as many at once as cores and memory allow, and yield each as it ends."""
        experiments, plan_only, jobs, _ = self.request
        jobs = jobs or worker_count(max(each.threads for each in experiments), need=need)
        waiting, gpus = deque(tasks), [] if plan_only else local_gpus(experiments)
        busy: dict[Connection, tuple[_Worker, Task]] = {}
        idle: list[_Worker] = []
        try:
            while waiting or busy:
                while waiting and len(busy) < jobs:
                    gpu = least_used(gpus, (other.gpu for other, _ in busy.values()))
                    worker = idle.pop() if idle else _Worker(self._objects, gpu)
                    task = waiting.popleft()
                    busy[worker.pipe] = (worker, task)
                    # If the worker has died, reading its answer will show that.
                    with contextlib.suppress(OSError):
                        worker.pipe.send(task.arguments())
                ready = wait(list(busy))
                for pipe in [pipe for pipe in busy if pipe in ready]:
                    worker, task = busy.pop(pipe)
                    try:
                        failure = pipe.recv()
                        idle.append(worker)
                    except (EOFError, OSError):
                        failure = f"its process died with status {worker.end()}"
                    yield task, failure
        finally:
            for worker in idle:
                worker.end()
            for worker, task in busy.values():
                worker.end()
                RunFolder(task.path).mark_interrupted()


class _Worker:
    def __init__(self, objects: bytes, gpu: dict[str, str]) -> None:
        self.gpu = gpu
        # Unlike the standard library's, these processes do not run the caller's script again.
        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        arguments = far_end, objects, os.getpid(), _log_level()
        self._process = context.Process(target=_serve, args=arguments, env=ONE_THREAD | gpu)
        with _interrupts_ignored():
            self._process.start()
        far_end.close()

    def end(self) -> int | None:
        if self._process.exitcode is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(self._process.pid).kill()
        self._process.join()
        self.pipe.close()
        status: int | None = self._process.exitcode
        return status


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ignore Ctrl-C in the block. A child that is started in it then ignores Ctrl-C for good."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
        yield


def _log_level() -> int:
    """The workers' log level: they print their log only if this process prints its own."""
    handlers = logging.getLogger("ota_strategy").handlers
    prints = any(not isinstance(handler, logging.NullHandler) for handler in handlers)
    return logging.INFO if prints else logging.CRITICAL


def _serve(pipe: Connection, objects: bytes, parent: int, log_level: int) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # Libraries' progress bars would make a semaphore, of which Python warns when we are ended.
    tqdm.set_lock(threading.RLock())
    show_logs()
    for package in ("client", "ota_strategy"):
        logging.getLogger(package).setLevel(log_level)
    # The comparison prints the runs' notes once, at its end.
    logging.getLogger("server").setLevel(max(log_level, logging.ERROR))
    # Every run gets the objects as they were given, whatever the last run did to them.
    renew = partial(python_objects.unpack, objects)
    while True:
        try:
            settings, path, work = pipe.recv()
        except EOFError:
            return
        renew()
        with rare_full_collections():
            pipe.send(do_run(settings, path, work, renew))


def _end_with(parent: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
