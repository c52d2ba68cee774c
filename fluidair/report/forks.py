"""Work spread over copies of this process, so that it may be made of closures."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

_tasks: list[Callable[[], None]] = []


def do_all(tasks: Sequence[Callable[[], None]], processes: int) -> None:
    """More than one process is for a caller that has no threads, on a system that forks."""
    if processes == 1:
        for task in tasks:
            task()
        return
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(processes, context, _tasks.extend, (tasks,)) as pool:
        for done in [pool.submit(_do, place) for place in range(len(tasks))]:
            done.result()


def _do(place: int) -> None:
    _tasks[place]()
