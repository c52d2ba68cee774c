"""Work spread over copies of this process, so that it may be made of closures."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

_tasks: list[Callable[[], Any]] = []


def results_of(tasks: Sequence[Callable[[], Result]], processes: int) -> list[Result]:
    """More than one process is for a caller that has no threads, on a system that forks."""
    if processes == 1:
        return [task() for task in tasks]
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, context, _tasks.extend, (tasks,)) as pool:
        return list(pool.map(_do, range(len(tasks))))


def _do(place: int) -> Any:
    return _tasks[place]()
