"""The metrics of a round in which nobody replied, which would otherwise drop out of every mean."""

from channel_sim.arrays import FloatArray
from channel_sim.schemes.whole_error import silent_metrics
from ota_strategy.aggregation.columns import METRICS
from ota_strategy.scheduler import Scheduler
from server.progress import Row


def empty_metrics(scheduler: Scheduler, samples: FloatArray, last: Row) -> dict[str, float]:
    """The metrics if the updates of users with these `samples` are all lost, after the `last` row.

    A metric that the run never has, such as joules without a symbol rate, stays empty.
    """
    lacking = {"gain_true"}
    if scheduler.radio.channel.symbol_rate is None:
        lacking |= {"air_seconds", "joules"}
    rules = {name: metric.if_empty for name, metric in METRICS.items() if name not in lacking}
    zeros = {name: 0 for name, rule in rules.items() if rule == "zero"}
    kept = {name: value for name, value in last.items() if rules.get(name) == "previous"}
    return zeros | kept | silent_metrics(scheduler.scheme, samples / samples.sum())
