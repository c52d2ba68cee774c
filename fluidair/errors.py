"""The errors that the commands and the Python functions end with."""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType


class BadInput(Exception):
    """Something the user gave is wrong, and no work was done. Exit status 2."""


class RunFailed(Exception):
    """Work began and could not be finished. Exit status 1."""


@contextlib.contextmanager
def checking_input() -> Iterator[None]:
    """Raise BadInput in place of the ValueError that loaders and checks raise in the block."""
    try:
        yield
    except ValueError as error:
        raise BadInput(str(error)) from error


@contextlib.contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt in place of any error that follows Ctrl-C in the block.

    A library that is interrupted, such as pydantic, may raise an error of its own instead.
    """
    received: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is signal.default_int_handler:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield
        except Exception as error:
            if received:
                raise KeyboardInterrupt from error
            raise
