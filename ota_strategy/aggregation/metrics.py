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

# The columns that a run's metrics.csv always has, in their order.
COLUMNS = (
    *("round", "train_loss", "test_loss", "test_accuracy", "selected", "objective"),
    *("mse_predicted", "mse_measured", "lower_bound", "dropouts"),
    *("peak_power", "energy", "channel_uses", "travel"),
    *("mse_total", "transmitters", "error", "error_true", "gain_true", "air_seconds", "joules"),
)
# A comparison's results also have these columns, and one for each key that is varied.
_OF_STUDIES = ("planner", "seed", "status", "method")
_PLAIN_KEYS = ("rounds", "users", "replan_every", "device", "threads", "batching")
_LONGEST_NAME = 60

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


def checked_names(metrics: Mapping[str, float], scheme: str) -> dict[str, float]:
    """A scheme's metrics as floats. Raises ValueError for a name that cannot be a column."""
    for name in metrics:
        if name in (*COLUMNS, *_OF_STUDIES, *_PLAIN_KEYS):
            raise ValueError(
                f"{scheme} reports a metric named {name!r}, which is one of fluidair's own "
                "columns. Give it another name"
            )
        is_text = isinstance(name, str) and name.isprintable() and name[:1].isalnum()
        if not is_text or "." in name or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"{scheme} reports a metric named {name!r}. A name begins with a letter or a "
                f"digit, has no dot, and is at most {_LONGEST_NAME} characters long"
            )
    return {name: float(value) for name, value in metrics.items()}
