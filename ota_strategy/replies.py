"""What a reply says besides its arrays: whether it failed, its sample count, and its metrics."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from flwr.app import Message, MetricRecord, RecordDict
from flwr.common.constant import ErrorCode

from ota_strategy.errors import UnusableReplyError, WorkerDiedError
from ota_strategy.flat_model import FlatModel, Signals
from ota_strategy.records import records_in

__all__ = [
    "FlatModel",
    "Signals",
    "beside",
    "check_workers",
    "mean_metrics",
    "reply_metric",
    "sample_count",
]

# How the Simulation Runtime reports a failure of Ray's own, as against one of the ClientApp.
_RAY_FAILURE = re.compile(r"<class 'ray\.exceptions\.(?!RayTaskError)(\w+)'>")

log = logging.getLogger("ota_strategy")


def reply_metric(reply: Message, key: str) -> float | None:
    """A reply's scalar metric, if it has it. Raises UnusableReplyError for an error reply."""
    if reply.has_error():
        if cause := _dead_worker(reply):
            raise UnusableReplyError(f"the simulation's worker process died ({cause})")
        # Flower puts the whole traceback in the reason; its last line names the cause.
        lines = (reply.error.reason or "").strip().splitlines() or ["no reason given"]
        raise UnusableReplyError(f"it failed: {lines[-1][:300]}")
    return _first_scalar(records_in(reply.content, MetricRecord), key)


def sample_count(reply: Message, key: str) -> float:
    """S_u. Raises UnusableReplyError unless it is a positive number."""
    count = reply_metric(reply, key)
    if count is None:
        raise UnusableReplyError(f"its metrics lack {key!r}")
    if not 0 < count < math.inf:
        raise UnusableReplyError(f"its {key!r} is {count}")
    return count


def check_workers(replies: Iterable[Message]) -> None:
    """Ray never restarts a dead worker, which goes on to fail the messages of healthy users."""
    for cause in filter(None, map(_dead_worker, filter(Message.has_error, replies))):
        raise WorkerDiedError(
            f"a Ray worker of Flower's Simulation Runtime died ({cause}), as it does when it is "
            "killed or memory runs out. No user is at fault, and the last checkpoint is whole: "
            "go on with --resume"
        )


def mean_metrics(contents: list[RecordDict], count_key: str) -> MetricRecord:
    """Each metric's sample-weighted mean over the replies that report it."""
    reports: dict[str, list[tuple[Any, float]]] = {}
    for content in contents:
        records = records_in(content, MetricRecord)
        count = _first_scalar(records, count_key) or 0
        for record in records:
            for name, value in record.items():
                if name != count_key:
                    reports.setdefault(name, []).append((value, count))
    means = MetricRecord()
    for name, reported in reports.items():
        if len({len(value) if isinstance(value, list) else None for value, _ in reported}) > 1:
            log.warning("The metric %r has no mean: its length differs between clients", name)
            continue
        values, weights = (np.array(column, dtype=float) for column in zip(*reported, strict=True))
        with np.errstate(invalid="ignore"):
            means[name] = (values.T * (weights / weights.sum())).sum(axis=-1).tolist()
    return means


def beside(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> MetricRecord:
    """Both sets of metrics. One of theirs with a name of ours becomes `client-<name>`."""
    merged = dict(theirs)
    for name in ours.keys() & theirs.keys():
        free = name
        while free in merged:
            free = f"client-{free}"
        merged[free] = theirs[name]
    return MetricRecord({**merged, **ours})


def _first_scalar(records: list[dict[str, Any]], key: str) -> float | None:
    for record in records:
        if isinstance(value := record.get(key), (int, float)):
            return value
    return None


def _dead_worker(reply: Message) -> str | None:
    if reply.error.code != ErrorCode.UNKNOWN:
        return None
    failure = _RAY_FAILURE.match(reply.error.reason or "")
    return failure[1] if failure else None
