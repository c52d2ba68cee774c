"""What a reply says besides its arrays: whether it failed, its sample count, and its metrics."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from flwr.app import Message, MetricRecord, RecordDict
from flwr.common.constant import ErrorCode

from ota_strategy.aggregation.flat_model import FlatModel, Signals
from ota_strategy.errors import UnusableReplyError, WorkerDiedError
from ota_strategy.federation.records import Records, errors_among, records_in

__all__ = [
    "FlatModel",
    "Signals",
    "beside",
    "check_workers",
    "count_in",
    "failure_of",
    "mean_metrics",
    "reply_metric",
    "sample_count",
    "weighted_means",
]

# How the Simulation Runtime reports a failure of Ray's own, as against one of the ClientApp.
_RAY_FAILURE = re.compile(r"<class 'ray\.exceptions\.(?!RayTaskError)(\w+)'>")

log = logging.getLogger("ota_strategy")


def failure_of(reply: Message | None) -> UnusableReplyError:
    """What to raise for an error reply, or for none."""
    if reply is None:
        return UnusableReplyError("it did not answer in time")
    if cause := _dead_worker(reply):
        return UnusableReplyError(f"the simulation's worker process died ({cause})")
    # Flower puts the whole traceback in the reason; its last line names the cause.
    lines = (reply.error.reason or "").strip().splitlines() or ["no reason given"]
    return UnusableReplyError(f"it failed: {lines[-1][:300]}")


def reply_metric(reply: Message, key: str) -> float | None:
    """A reply's scalar metric, if it has it. Raises UnusableReplyError for an error reply."""
    return _first_scalar(_metrics(reply), key)


def sample_count(reply: Message, key: str) -> float:
    """S_u. Raises UnusableReplyError unless it is a positive number."""
    return count_in(_metrics(reply), key)


def count_in(metrics: Records, key: str) -> float:
    """The `sample_count` of a reply with these `metrics`."""
    count = _first_scalar(metrics, key)
    if count is None:
        raise UnusableReplyError(f"its metrics lack {key!r}")
    if not 0 < count < math.inf:
        raise UnusableReplyError(f"its {key!r} is {count}")
    return count


def check_workers(replies: Iterable[Message]) -> None:
    """Ray never restarts a dead worker, which goes on to fail the messages of healthy users."""
    for cause in filter(None, map(_dead_worker, errors_among(replies))):
        raise WorkerDiedError(
            f"a Ray worker of Flower's Simulation Runtime died ({cause}), as it does when it is "
            "killed or memory runs out. No user is at fault, and the last checkpoint is whole: "
            "go on with --resume"
        )


def mean_metrics(contents: list[RecordDict], count_key: str) -> MetricRecord:
    """Each metric's sample-weighted mean over the replies that report it."""
    metrics = [records_in(content, MetricRecord) for content in contents]
    counts = [_first_scalar(records, count_key) or 0 for records in metrics]
    return weighted_means(metrics, counts, count_key)


def weighted_means(
    metrics: Iterable[Records], counts: Iterable[float], count_key: str
) -> MetricRecord:
    """The `mean_metrics` of replies with these `metrics` and sample `counts`."""
    reports: dict[str, tuple[list[Any], list[float]]] = defaultdict(lambda: ([], []))
    for records, count in zip(metrics, counts, strict=True):
        for record in records:
            for name in record:
                if name != count_key:
                    reported, reporters = reports[name]
                    reported.append(record[name])
                    reporters.append(count)
    means = MetricRecord()
    for name, columns in reports.items():
        if len({len(value) if isinstance(value, list) else None for value in columns[0]}) > 1:
            log.warning("The metric %r has no mean: its length differs between clients", name)
            continue
        values, weights = (np.array(column, dtype=float) for column in columns)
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


def _metrics(reply: Message) -> Records:
    if reply.has_error():
        raise failure_of(reply)
    return records_in(reply.content, MetricRecord)


def _first_scalar(records: Records, key: str) -> float | None:
    for record in records:
        if isinstance(value := record.get(key), (int, float)):
            return value
    return None


def _dead_worker(reply: Message) -> str | None:
    if reply.error.code != ErrorCode.UNKNOWN:
        return None
    failure = _RAY_FAILURE.match(reply.error.reason or "")
    return failure[1] if failure else None
