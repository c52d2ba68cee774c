"""Sums up rounds and draws as each metric's record says. Every table and figure uses these.

A `line` numbers one method at one setting. Tables of `rounds` have the columns `line`, `seed`,
`round` and `status`, and tables of `draws` are indexed by line and seed.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from channel_sim.arrays import FloatArray, IntArray
from ota_strategy.aggregation.columns import METRICS, Metric

DRAW = ["line", "seed"]
COSTS = [name for name, metric in METRICS.items() if metric.over_rounds == "sum"]
MOST_STEPS = 300
# Accuracies are counted in single precision, where 0.7 is a little less than that.
_ROUNDING = 1e-7


def per_draw(rounds: pd.DataFrame, metrics: Iterable[Metric]) -> pd.DataFrame:
    """A row for each draw, with the value of each metric that stands for its run."""
    runs = rounds.groupby(DRAW)
    ends = rounds.loc[runs["round"].idxmax()].set_index(DRAW)
    has_diverged = ends["status"] == "diverged"

    def value(metric: Metric) -> pd.Series[float]:
        if metric.over_rounds == "last":
            # A run may diverge before its last round is tested.
            values = ends[metric.name].mask(has_diverged, runs[metric.name].last())
        elif metric.over_rounds == "sum":
            values = runs[metric.name].sum(min_count=1)
        else:
            values = runs[metric.name].mean()
        return values.mask(has_diverged) if metric.if_diverged == "nothing" else values

    return pd.DataFrame({metric.name: value(metric) for metric in metrics}, index=ends.index)


def per_round(rounds: pd.DataFrame, metric: Metric) -> pd.Series[float]:
    """The metric by line, round and seed, for every draw of a line in each of its rounds.

    A cost is its total so far. A diverged run keeps its last value if the metric's record lets it
    count at its end, and otherwise has NaN from then on.
    """
    draws, steps = (rounds[["line", name]].drop_duplicates() for name in ("seed", "round"))
    table = draws.merge(steps).merge(rounds[[*DRAW, "round", "status", metric.name]], "left")
    table = table.sort_values([*DRAW, "round"])
    values, runs = table[metric.name], table.groupby(DRAW)
    is_known = values.groupby([table["line"], table["round"]]).transform("count") > 0
    if metric.over_rounds == "sum":
        values = values.fillna(0).groupby([table["line"], table["seed"]]).cumsum()
    elif metric.over_rounds == "last" and metric.if_diverged == "its rounds":
        has_diverged = runs["status"].transform("first") == "diverged"
        values = values.mask(has_diverged, runs[metric.name].ffill())
    return table.assign(value=values)[is_known].set_index(["line", "round", "seed"])["value"]


def estimate(values: pd.Series[float], geometric: bool = False) -> pd.DataFrame:
    """Over the index level `seed`: the `mean`, the ends of its 95% t-interval, and the `draws`.

    No draw drops out, so where one has no value there is no mean.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        terms = pd.Series(np.log(values)) if geometric else values
        groups = terms.groupby([name for name in values.index.names if name != "seed"])
        draws = groups.size()
        mean = groups.mean().where(groups.count() == draws)
        moments = pd.DataFrame({"mean": mean, "deviation": groups.std(), "draws": draws})
    return interval(moments, geometric)


def interval(moments: pd.DataFrame, geometric: bool = False) -> pd.DataFrame:
    """The `estimate`, from the `mean`, `deviation` and `draws` of values or of their logarithms."""
    # Late, because the results of a single run need nothing else of SciPy.
    from scipy.special import stdtrit

    mean, draws = moments["mean"], moments["draws"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        half = stdtrit(draws - 1, 0.975) * moments["deviation"] / np.sqrt(draws)
        table = pd.DataFrame({"mean": mean, "low": mean - half, "high": mean + half})
        return pd.DataFrame(np.exp(table) if geometric else table).assign(draws=draws)


def binomial_interval(hits: Any, count: Any) -> tuple[FloatArray, FloatArray]:
    """The exact 95% interval (Clopper and Pearson) of a probability, from `hits` in `count`."""
    from scipy.special import betaincinv

    low = np.where(hits > 0, betaincinv(hits, count - hits + 1, 0.025), 0.0)
    return low, np.where(hits < count, betaincinv(hits + 1, count - hits, 0.975), 1.0)


def shown_ranks(count: int) -> IntArray:
    """The places among so many sorted values at which a CDF is drawn. Half are in its tail."""
    if count <= MOST_STEPS:
        return np.arange(count)
    half = MOST_STEPS // 2
    from_top = np.concatenate([np.linspace(1, count, half), np.geomspace(1, count, half)])
    return np.unique(count - from_top.round().astype(int))


def distribution(rounds: pd.DataFrame) -> pd.DataFrame:
    """The exact `cdf` of one line's MSE and its complement, the `outage`, at some of its values."""
    known = rounds.dropna(subset="error_true")
    weights = 1 / known.groupby("seed")["seed"].transform("size") / known["seed"].nunique()
    masses = weights.groupby(known["error_true"]).sum()
    above = masses[::-1].cumsum()[::-1].shift(-1, fill_value=0.0)
    steps = pd.DataFrame({"cdf": 1 - above, "outage": above}).reset_index()
    steps = steps[(steps["error_true"] > 0) & np.isfinite(steps["error_true"])]
    return pd.DataFrame(steps.iloc[shown_ranks(len(steps))])


def median(values: pd.Series[float]) -> pd.Series[float]:
    """Each line's median over its draws; NaN where one of them has no value."""
    lines = values.groupby("line")
    return lines.median().where(lines.count() == lines.size())


def costs_to_target(rounds: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row for each draw: its `rounds` and other costs until it first has the target accuracy.

    They are infinite if it never does, or if it diverges. A cost that its line lacks is NaN.
    """
    runs = [rounds["line"], rounds["seed"]]
    spent = rounds[COSTS].fillna(0).groupby(runs).cumsum()
    spent.insert(0, "rounds", rounds["round"])
    is_there = (rounds["test_accuracy"] >= target - _ROUNDING) & (rounds["status"] == "completed")
    costs = spent.where(is_there, np.inf).groupby(runs).min()
    is_known = rounds[COSTS].notna().assign(rounds=True).groupby(rounds["line"]).any()
    return costs.where(is_known.reindex(costs.index, level="line"))
