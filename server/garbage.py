"""Fewer garbage collections, since a full one goes through all of torch's objects."""

import contextlib
import gc
from collections.abc import Iterator

# About how many objects the libraries' imports make, and a user's messages in one round.
WHILE_IMPORTING = 1_000_000
PER_USER = 30


@contextlib.contextmanager
def collecting_after(new_objects: int) -> Iterator[None]:
    usual = gc.get_threshold()
    # A threshold of 0 is the program's own choice of no collections.
    gc.set_threshold(usual[0] and max(usual[0], new_objects), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextlib.contextmanager
def starting_up() -> Iterator[None]:
    """For a process of our own: what it has made by the end is never looked at again."""
    with collecting_after(WHILE_IMPORTING):
        yield
        gc.freeze()
