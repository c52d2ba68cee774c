"""Charts of the metrics at one setting: by round, by cost, by method, and their distribution."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fluidair.report.chart import Chart, Charts, from_zero_or_log, label_of, title_of, whole_ticks
from fluidair.report.curves import about_means, lines_of, means_of, plot_lines, plot_means
from fluidair.tables.results import Results, Setting
from fluidair.tables.statistics import COSTS, MOST_STEPS
from ota_strategy.aggregation.columns import Metric

# The figures that set a metric beside its reference: their title, and the two with their names.
_PAIRS = {
    "error": ("Noise error", {"mse_measured": "measured", "mse_predicted": "predicted"}),
    "objective": ("Objective r", {"objective": "plan", "lower_bound": "lower bound"}),
}
_DISTRIBUTIONS = {
    "cdf": ("Distribution of the MSE", "at most this", "MSE", "Cumulative probability"),
    "outage": ("Outage", "above the threshold", "Threshold on the MSE", "Outage probability"),
}
# Other figures have the names of these metrics.
_TAKEN = (*_PAIRS, "selected", "energy")


def metric_charts(results: Results) -> Charts:
    """The charts of all metrics. In a sweep, each is at the first setting that has its metric."""
    metrics, charts = results.metrics, _distributions(results)
    if "selected" in metrics:
        charts["selected"] = partial(_curves if results.is_run else _bars, results, "selected")
    return charts if results.trials else _of_rounds(results) | charts


def _distributions(results: Results) -> Charts:
    if "error_true" not in results.metrics:
        return {}
    if not results.trials and results.rounds["error_true"].nunique() < 2:
        return {}
    charts: Charts = {
        "error_true_cdf": partial(_distribution, results, "cdf"),
        "outage": partial(_distribution, results, "outage"),
    }
    for setting in results.settings[1:] if results.plan_only else ():
        charts[f"outage_at{_suffix(setting)}"] = partial(_distribution, results, "outage", setting)
    return charts


def _of_rounds(results: Results) -> Charts:
    metrics, charts = results.metrics, Charts()
    for name, metric in metrics.items():
        figure = f"{name}_by_round" if name in _TAKEN else name
        charts[f"metric_{name}" if metric.is_optional else figure] = partial(_curves, results, name)
    if "mse_total" in metrics:
        charts["whole_error"] = charts["mse_total"]
    if "test_accuracy" in metrics and {"pdd", "mrt"} < set(results.methods):
        charts["pdd_against_mrt"] = partial(_pdd_against_mrt, results)
    for name, (words, pair) in _PAIRS.items():
        if pair.keys() <= metrics.keys() and len(_both_positive(results.draws, pair)):
            charts[name] = partial(_pair, results, words, pair)
    outcomes = [name for name, m in metrics.items() if m.compared and m.over_rounds == "last"]
    for y, x in product(outcomes, [name for name in COSTS if results.rounds[name].any()]):
        charts[f"{y}_by_{x}"] = partial(_by_cost, results, metrics[y], metrics[x])
    for setting, y in product(results.settings[1:], outcomes):
        charts[f"{y}_at{_suffix(setting)}"] = partial(_curves, results, y, setting)
    return charts


def _suffix(setting: Setting) -> str:
    return "".join(f"_{key}_{value}" for key, value in setting.items())


def _first_with(results: Results, name: str) -> Setting:
    """The first setting at which the metric has a value."""
    if results.trials:
        lines = results.spread(name).dropna(subset="least").index
        return results.lines[min(lines, default=0)].setting
    return results.lines[int(results.rounds["line"][results.rounds[name].notna()].min())].setting


def _by_round(results: Results, name: str, setting: Setting) -> pd.DataFrame:
    """The table of the metric's means by round, at one setting."""
    table = results.by_round(name).rename(columns={"method": "planner"})
    for key, value in setting.items():
        table = table[table[key] == value]
    facts = means_of(results, name, setting)[["planner", "mean_kind", "diverged"]]
    return table[["planner", "round", "mean", "low", "high", "draws"]].merge(facts)


def _curves(results: Results, name: str, setting: Setting | None = None) -> Chart:
    metric, setting = results.metrics[name], setting or _first_with(results, name)
    data = _by_round(results, name, setting)

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        plot_means(axes, results, metric, data, "round")
        axes.set_xlabel("Round")
        whole_ticks(axes)

    so_far = "Summed over the rounds so far." * (metric.over_rounds == "sum")
    caption = f"{metric.meaning} {so_far} {about_means(results, metric, data, 'round')}"
    return Chart(title_of(metric), caption, data, draw, setting)


def _pdd_against_mrt(results: Results) -> Chart:
    chart = _curves(results, "test_accuracy")
    data = chart.data[chart.data["planner"].isin(["pdd", "mrt"])]
    return replace(chart, title="PDD against MRT", data=data, if_absent="")


def _by_cost(results: Results, metric: Metric, cost: Metric) -> Chart:
    setting, x = _first_with(results, metric.name), cost.name
    spent = _by_round(results, x, setting).rename(columns={"mean": x})
    means = _by_round(results, metric.name, setting).drop(columns=["low", "high", "mean_kind"])
    data = spent.loc[spent[x] > 0, ["planner", "round", x]].merge(means)

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        plot_means(axes, results, metric, data, x)
        axes.set(xscale="log", xlabel=label_of(cost))

    title, means_taken = title_of(metric), about_means(results, metric, data, "round")
    caption = f"Each point is a round, with the {cost.label} up to then. {means_taken}"
    absent = f"for want of any {cost.label}"
    return Chart(f"{title} against {cost.label}", caption, data, draw, setting, absent)


def _bars(results: Results, name: str) -> Chart:
    metric, setting = results.metrics[name], _first_with(results, name)
    data = means_of(results, name, setting).drop(columns=results.keys).dropna(subset="mean")
    data.insert(5, "deviation", results.spread(name)["deviation"])

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        lines = list(lines_of(results, data.reindex(columns=["planner", "mean", "high"])))
        for place, (row, look) in enumerate(lines):
            mean, spread = row["mean"].item(), np.nan_to_num((row["high"] - row["mean"]).item())
            errors = [[min(spread, mean)], [spread]] if spread else None
            axes.barh(place, mean, xerr=errors, color=look["color"], alpha=0.6, capsize=2)
            axes.text(mean + spread, place, f"  {mean:{metric.form}}", va="center", size="small")
        axes.set_yticks(range(len(lines)), [look["label"] for _, look in lines])
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xlabel(label_of(metric))

    per_round = "Per round." * (not results.trials)
    caption = f"{metric.meaning} {per_round} {about_means(results, metric, data)}"
    return Chart(title_of(metric), caption, data, draw, setting)


def _pair(results: Results, title: str, names: dict[str, str]) -> Chart:
    """A metric beside its reference: by round for a run, and else against it with a point a run."""
    value, reference = (results.metrics[name] for name in names)
    y, x = value.name, reference.name

    def draw_rounds(axes: Axes, data: pd.DataFrame) -> None:
        lines = data.rename(columns=names).melt("round", var_name="member")
        lines["planner"] = results.reference
        plot_lines(axes, results, lines, "round", "value", markerfacecolor="none")
        from_zero_or_log(axes, lines["value"])
        axes.set(xlabel="Round", ylabel=label_of(replace(value, label=title)))
        whole_ticks(axes)

    def draw_runs(axes: Axes, data: pd.DataFrame) -> None:
        ends = [data[x].min() / 1.2, data[x].max() * 1.2]
        axes.plot(ends, ends, color="0.5", linewidth=0.7)
        plot_lines(axes, results, data, x, y, linestyle="none", markerfacecolor="none", markevery=1)
        axes.set(xscale="log", yscale="log", xlabel=label_of(reference), ylabel=label_of(value))

    heading = f"{title}: {' and '.join(names.values())}"
    caption = " ".join(f"{title_of(each)}. {each.meaning}" for each in (value, reference))
    if results.is_run:
        return Chart(heading, caption, results.rounds[["round", y, x]].dropna(), draw_rounds)
    runs = _both_positive(results.draws, names).reset_index()
    data = runs.assign(planner=results.summary["method"][runs["line"]].to_numpy())
    caption += " A point is one run's mean over its rounds, at any setting."
    if lost := len(results.draws) - len(runs):
        caption += f" {lost} of the {len(results.draws)} runs lack a positive, finite value."
    return Chart(
        heading, caption, data[["planner", "seed", x, y]], draw_runs, {}, "for that reason"
    )


def _both_positive(table: pd.DataFrame, pair: Collection[str]) -> pd.DataFrame:
    values = table[list(pair)]
    return values[((values > 0) & (values < np.inf)).all(axis=1)]


def _distribution(results: Results, column: str, setting: Setting | None = None) -> Chart:
    """The `cdf` of the MSE, or its complement, the `outage` probability."""
    setting = setting or _first_with(results, "error_true")
    lines = {method: results.line_of(method, setting) for method in results.methods}
    parts = [results.distribution(line).assign(planner=method) for method, line in lines.items()]
    has_intervals = column == "outage" and "low" in parts[0]
    columns = ["planner", "error_true", column, *["low", "high"] * has_intervals]
    data = pd.concat(parts, ignore_index=True)[columns]
    title, how, x_label, y_label = _DISTRIBUTIONS[column]

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        shape = "steps-post" if max(map(len, parts)) < MOST_STEPS // 2 else "default"
        plot_lines(axes, results, data, "error_true", column, drawstyle=shape)
        for rows, look in lines_of(results, data) if "low" in data else ():
            band = rows["error_true"], rows["low"], rows["high"]
            step: Any = "post" if shape == "steps-post" else None
            axes.fill_between(*band, step=step, color=look["color"], alpha=0.15, lw=0)
        axes.set(xscale="log", xlabel=x_label, ylabel=y_label, ylim=(0, 1.02))
        if column == "outage" and (values := data[column]).any():
            axes.set(ylim=(values[values > 0].min() / 1.5, 1.3), yscale="log")

    over = "Over all draws, with a draw's rounds sharing its weight."
    if results.trials:
        has_bands = has_intervals and results.facts.get("intervals", True)
        over = f"Over all trials{', with its exact binomial 95% interval' * has_bands}."
    caption = f"How often the MSE is {how}. {over}"
    return Chart(title, caption, data, draw, setting, "since the MSE is never positive and finite")
