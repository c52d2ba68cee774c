"""What one reply says besides its arrays: whether it failed, its sample count, and its metrics."""

import re
from collections.abc import Iterable

from flwr.app import Message, MetricRecord
from flwr.common.constant import ErrorCode

from ota_strategy.aggregation.metrics import count_in, scalar_in
from ota_strategy.aggregation.records import Records, records_in
from ota_strategy.errors import UnusableReplyError, WorkerDiedError

# The Simulation Runtime reports a failure of Ray itself in this way. A RayTaskError is the
# ClientApp's own.
_RAY_FAILURE = re.compile(r"<class 'ray\.exceptions\.(?!RayTaskError)(\w+)'>")
# This is enough for a message that quotes a file and line of the user's model.
_REASON_LENGTH = 1000


def failure_of(reply: Message | None) -> UnusableReplyError:
    """The exception that describes an error reply, or a reply that never came (None)."""
    if reply is None:
        return UnusableReplyError("it did not answer in time")
    if cause := _dead_worker(reply):
        return UnusableReplyError(f"the simulation's worker process died ({cause})")
    # Flower puts the whole traceback in the reason; its last line names the cause.
    lines = (reply.error.reason or "").strip().splitlines() or ["no reason given"]
    return UnusableReplyError(f"it failed: {lines[-1][:_REASON_LENGTH]}")


def reply_metric(reply: Message, key: str) -> float | None:
    """A reply's scalar metric, if it has it. Raises UnusableReplyError for an error reply."""
    return scalar_in(_metrics(reply), key)


def sample_count(reply: Message, key: str) -> float:
    """A reply's sample count S_u. Raises UnusableReplyError unless it is a positive number."""
    return count_in(_metrics(reply), key)


def check_workers(replies: Iterable[Message]) -> None:
    """Raise WorkerDiedError if a reply shows that a Ray worker has died.

    Ray never restarts such a worker, and it would go on to fail the messages of healthy users.
    """
    for reply in replies:
        if reply.has_error() and (cause := _dead_worker(reply)):
            raise WorkerDiedError(
                f"a Ray worker of Flower's Simulation Runtime died ({cause}), as it does when it "
                "is killed or memory runs out. No user is at fault, and the last checkpoint is "
                "whole: go on with --resume"
            )


def _metrics(reply: Message) -> Records:
    if reply.has_error():
        raise failure_of(reply)
    return records_in(reply.content, MetricRecord)


def _dead_worker(reply: Message) -> str | None:
    if reply.error.code != ErrorCode.UNKNOWN:
        return None
    failure = _RAY_FAILURE.match(reply.error.reason or "")
    return failure[1] if failure else None
