"""What the commands print. Nothing is read as markup, so users' text stays text."""

import codecs
import contextlib
import io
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
_IN_ASCII = {"±": "+/-", "…": "..."}


def print_anything() -> None:
    """Let no character end a command, whatever the terminal's encoding."""
    codecs.register_error("fluidair", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fluidair")


def _stand_in(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    try:
        # The bytes of a file name that the locale could not decode go out as they came in.
        return character.encode("ascii", "surrogateescape"), error.start + 1
    except UnicodeEncodeError:
        escaped = character.encode("ascii", "backslashreplace").decode()
        return _IN_ASCII.get(character, escaped), error.start + 1


def console() -> Console:
    width = None if sys.stdout.isatty() else _PLAIN_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


def say(text: str) -> None:
    print(text, flush=True)


def warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def show_logs() -> None:
    """Print what the packages log, and of Flower's own log only the warnings."""

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    for package in ("server", "client", "ota_strategy"):
        logging.getLogger(package).handlers = [Printer(logging.INFO)]
        logging.getLogger(package).setLevel(logging.INFO)
    if "FLWR_LOG_LEVEL" not in os.environ:
        logging.getLogger("flwr").addFilter(lambda record: record.levelno >= logging.WARNING)


@contextlib.contextmanager
def progress(unit: str, total: int, done: int = 0) -> Iterator[Callable[[int, str], None]]:
    """Yields `advance(done, status)`: a bar on a terminal, and plain lines anywhere else."""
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
