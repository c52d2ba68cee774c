"""The errors that the commands and the Python functions end with."""

import contextlib
from collections.abc import Iterator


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
