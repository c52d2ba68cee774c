"""The replies that end a run, because going on without their users would hide a fault."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from flwr.app import Message

from client.factories import describe_error
from ota_strategy.aggregation.records import reply_arrays
from ota_strategy.aggregation.screening import is_finite
from ota_strategy.errors import UnusableReplyError
from ota_strategy.federation.replies import check_workers, failure_of
from server.outcomes import DivergedError, TrainingError

# Gives the user of a node id, if the node has one.
UserOf = Callable[[int], int | None]


def check_no_failure(replies: Sequence[Message], user_of: UserOf, round_number: int) -> None:
    """Raise TrainingError, with the cause, if a simulated user has failed.

    No link or battery fails in a simulation, so the fault is in the model, the loss or the data.
    """
    check_workers(replies)
    if failed := _by_user([reply for reply in replies if reply.has_error()], user_of):
        user = min(failed)
        raise stopped_by(user, round_number, str(failure_of(failed[user])))


def stopped_by(user: int, round_number: int, cause: str) -> TrainingError:
    """The error for a simulated user who has failed."""
    return TrainingError(f"user {user} stopped round {round_number}, because {cause}")


def check_no_overflow(replies: Sequence[Message], user_of: UserOf, round_number: int) -> None:
    """Raise DivergedError if a user's update is infinite or NaN."""
    if overflowed := _by_user(list(filter(_has_overflowed, replies)), user_of):
        raise DivergedError(
            f"training diverged in round {round_number}: the update of user {min(overflowed)} is "
            "infinite or NaN. Lower the learning rate or the noise, or look for such values in "
            "that user's data and loss"
        )


@contextlib.contextmanager
def overflow_as_divergence(round_number: int) -> Iterator[None]:
    """Raise DivergedError for an overflow that a user's scheme or optimiser raises."""
    try:
        yield
    except (OverflowError, FloatingPointError) as error:
        raise DivergedError(
            f"training diverged in round {round_number}: the server's step ended with "
            f"{describe_error(error)}. Lower the learning rate or the noise"
        ) from error


def _has_overflowed(reply: Message) -> bool:
    try:
        arrays = reply_arrays(reply.content) if reply.has_content() else {}
    except UnusableReplyError:
        # The strategy drops a malformed reply, and says why.
        return False
    return any(array.dtype.kind == "f" and not is_finite(array) for array in arrays.values())


def _by_user(replies: Sequence[Message], user_of: UserOf) -> dict[int, Message]:
    users = (user_of(reply.metadata.src_node_id) for reply in replies)
    return {user: reply for user, reply in zip(users, replies, strict=True) if user is not None}
