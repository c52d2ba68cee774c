"""Prints for the commands, and shows progress for them and for the Python functions."""

import contextlib
import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

if TYPE_CHECKING:
    import pandas as pd

# Takes the number done, and a few words on the last one.
Advance = Callable[[int, str], None]

_PLAIN_WIDTH = 200


def say(text: str) -> None:
    """Print a line on standard output."""
    with tqdm.external_write_mode(nolock=True):
        print(text, flush=True)


def warn(text: str) -> None:
    """Print a line on standard error."""
    with tqdm.external_write_mode(nolock=True):
        print(text, file=sys.stderr, flush=True)


def print_table(text: "pd.DataFrame", names: int) -> None:
    """Print a table. If it is too wide, it goes on below, with its first so many columns again."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # Nothing is read as Rich markup, so brackets in a name stay.
    width = None if sys.stdout.isatty() else _PLAIN_WIDTH
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    widths = {name: 1 + max(map(len, [*text[name], *str(name).split()])) for name in text}
    parts = [first := list(text.columns[:names])]
    for name in text.columns[names:]:
        if parts[-1] != first and sum(widths[each] for each in [*parts[-1], name]) >= console.width:
            parts.append(first)
        parts[-1] = [*parts[-1], name]
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, padding=0)
        is_tight = sum(max(widths[name], len(name) + 1) for name in part) >= console.width
        for name in part:
            table.add_column(
                name, overflow="fold", max_width=widths[name] - 1 if is_tight else None
            )
        for row in text[part].itertuples(index=False):
            table.add_row(*row)
        console.print(table)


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
def progress_bar(unit: str, total: int, done: int, **options: Any) -> Iterator[Advance]:
    """Yield a function that moves a bar with tqdm's `options`. A notebook needs no widgets."""
    with tqdm(total=total, initial=done, unit=unit, **options) as bar:

        def advance(count: int, status: str) -> None:
            bar.set_postfix_str(status, refresh=False)
            bar.update(count - bar.n)

        yield advance


def progress(unit: str, total: int, done: int) -> contextlib.AbstractContextManager[Advance]:
    """A command's progress: a bar on a terminal, and else a line for each step."""
    if sys.stdout.isatty():
        # tqdm shows nothing on a terminal that does not tell its size.
        columns, rows = shutil.get_terminal_size()
        return progress_bar(unit, total, done, file=sys.stdout, ncols=columns - 1, nrows=rows)
    return contextlib.nullcontext(lambda count, status: say(f"{unit} {count}/{total}: {status}"))
