"""Prints for the commands. Nothing is read as Rich markup, so brackets in a name stay."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

_PLAIN_WIDTH = 200
_ESTIMATE_SECONDS = 600


def console() -> Console:
    """A Rich console on standard output. It is wide unless that is a terminal, so tables fit."""
    width = None if sys.stdout.isatty() else _PLAIN_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


def say(text: str) -> None:
    """Print a line on standard output."""
    print(text, flush=True)


def warn(text: str) -> None:
    """Print a line on standard error."""
    print(text, file=sys.stderr, flush=True)


def show_logs() -> None:
    """Print what the packages log, and of Flower's own log only the warnings."""
    from client.packages import LOGGERS

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    for package in LOGGERS:
        logging.getLogger(package).handlers = [Printer(logging.INFO)]
        logging.getLogger(package).setLevel(logging.INFO)
    if "FLWR_LOG_LEVEL" not in os.environ:
        logging.getLogger("flwr").addFilter(lambda record: record.levelno >= logging.WARNING)


@contextlib.contextmanager
def progress(unit: str, total: int, done: int = 0) -> Iterator[Callable[[int, str], None]]:
    """Yield `advance(done, status)`, which moves a bar on a terminal, and else prints a line."""
    if not sys.stdout.isatty():
        yield lambda count, status: say(f"{unit} {count}/{total}: {status}")
        return
    bar = Progress(
        TextColumn(unit),
        MofNCompleteColumn(),
        BarColumn(bar_width=20),
        TimeRemainingColumn(),
        TextColumn("left  {task.description}", markup=False),
        console=console(),
        speed_estimate_period=_ESTIMATE_SECONDS,
    )
    with bar:
        task = bar.add_task("starting", total=total, completed=done)
        yield lambda count, status: bar.update(task, completed=count, description=status)
