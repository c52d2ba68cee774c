"""The metrics of others: the clients' sample counts and weighted means, and a scheme's own."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from flwr.app import MetricRecord

from ota_strategy.aggregation.records import Records
from ota_strategy.errors import UnusableReplyError

log = logging.getLogger("ota_strategy")


def scalar_in(metrics: Records, key: str) -> float | None:
    """The first number that a reply's `metrics` hold under `key`, if any."""
    for record in metrics:
        if isinstance(value := record.get(key), (int, float)):
            return value
    return None


def count_in(metrics: Records, key: str) -> float:
    """The sample count in a reply's `metrics`. Raises UnusableReplyError unless it is positive."""
    count = scalar_in(metrics, key)
    if count is None:
        raise UnusableReplyError(f"its metrics lack {key!r}")
    if not 0 < count < math.inf:
        raise UnusableReplyError(f"its {key!r} is {count}")
    return count


def weighted_means(
    metrics: Iterable[Records], counts: Iterable[float], count_key: str
) -> MetricRecord:
    """Each metric's mean over the replies that report it, weighted by their sample `counts`."""
    reports: dict[str, list[tuple[Any, float]]] = defaultdict(list)
    for records, count in zip(metrics, counts, strict=True):
        for record in records:
            for name, value in record.items():
                if name != count_key:
                    reports[name].append((value, count))
    means = MetricRecord()
    for name, pairs in reports.items():
        if len({len(value) if isinstance(value, list) else None for value, _ in pairs}) > 1:
            log.warning("The metric %r has no mean: its length differs between clients", name)
            continue
        values, weights = (np.array(column, dtype=float) for column in zip(*pairs, strict=True))
        with np.errstate(invalid="ignore"):
            means[name] = (values.T * (weights / weights.sum())).sum(axis=-1).tolist()
    return means


def merge_metrics(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> MetricRecord:
    """The strategy's and the clients' metrics. On a clash, the clients' becomes `client-<name>`."""
    merged = dict(theirs)
    for name in ours.keys() & theirs.keys():
        free = name
        while free in merged:
            free = f"client-{free}"
        merged[free] = theirs[name]
    return MetricRecord({**merged, **ours})
