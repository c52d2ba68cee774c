"""Less time on freeing memory. A full garbage collection goes through all of torch's objects."""

import contextlib
import gc
from collections.abc import Iterator

# About how many objects the libraries' imports make, and a user's messages in one round.
WHILE_IMPORTING = 1_000_000
PER_USER = 30
# Just under the largest block from which glibc learns.
_LARGE_BLOCK_BYTES = 31 * 2**20


def reuse_freed_memory() -> None:
    """Spares each round the page faults of memory that the last one gave back to the system.

    glibc keeps up to twice the largest block that was ever freed (mallopt(3), M_MMAP_THRESHOLD),
    unless the program has set limits of its own. This block is never touched, so it costs nothing.
    """
    bytes(_LARGE_BLOCK_BYTES)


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
