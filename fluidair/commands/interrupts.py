"""How a command ends after Ctrl-C."""

import contextlib
import signal
from collections.abc import Iterator
from types import FrameType

import typer

from fluidair.console import warn


@contextlib.contextmanager
def exit_on_interrupt(advice: str) -> Iterator[None]:
    """After Ctrl-C or SIGTERM in the block, print the advice and exit with the status 130.

    The signal is recorded, because a library that it interrupts, such as pydantic, may raise an
    error of its own in place of KeyboardInterrupt.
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
        except (KeyboardInterrupt, Exception) as error:
            if not (received or isinstance(error, KeyboardInterrupt)):
                raise
            warn(f"Interrupted. {advice}")
            raise typer.Exit(130) from None
