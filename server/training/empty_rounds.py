"""The metrics of a round in which nobody replied, which would otherwise drop out of every mean."""

from channel_sim.arrays import FloatArray
from channel_sim.schemes.whole_error import silent_metrics
from ota_strategy.aggregation.columns import METRICS
from ota_strategy.strategy import OtaStrategy
from server.progress import Row


def empty_metrics(strategy: OtaStrategy, samples: FloatArray, last: Row) -> dict[str, float]:
    """The metrics if the updates of users with these `samples` are all lost, after the `last` row.

    A metric that the run never has, such as joules without a symbol rate, stays empty.
    """
    rules = {name: metric.if_empty for name, metric in METRICS.items() if name != "gain_true"}
    zeros = {name: 0 for name, rule in rules.items() if rule == "zero"}
    kept = {name: value for name, value in last.items() if rules.get(name) == "previous"}
    found = zeros | kept | silent_metrics(strategy.scheduler.scheme, samples / samples.sum())
    return {name: value for name, value in found.items() if name not in strategy.unmeasured}
