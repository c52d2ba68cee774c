"""Draws a line for each method, and says in words what the lines show and what they cannot.

A table of means has the columns `planner`, `mean`, `low`, `high`, `draws` and `diverged`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from fluidair.report.chart import is_wide, label_of
from fluidair.report.style import Look, family_look, looks_of, plain
from fluidair.tables.notes import some_of
from fluidair.tables.results import Results, Setting
from fluidair.tables.words import method_names
from ota_strategy.aggregation.columns import Metric

_MARKERS_PER_LINE = 8
_CROSS: Look = {"marker": "X", "markersize": 6, "linestyle": "none", "clip_on": False}
# Why a mean may not be seen, in a legend's words and in a caption's.
_UNSEEN = {
    "diverged": "No mean, since a run diverged",
    "no value": "No value",
    "infinite": "Infinite, and so not drawn",
    "zero": "Zero, which a logarithmic axis cannot show",
    "off the scale": "Above the frame",
}


def lines_of(results: Results, data: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Look]]:
    """Each line's rows and look. With a column `member`, a method has a line for each member."""
    looks, is_alone = looks_of(method_names(results)), data["planner"].nunique() == 1
    members = data.get("member", pd.Series("", data.index))
    lines = data.groupby([data["planner"], members], sort=False)
    for order, ((method, member), rows) in enumerate(lines):
        look = looks[str(method)]
        if "member" in data:
            name = plain(str(member)) if is_alone else f"{look['label']}, {plain(str(member))}"
            look = look | family_look([*members.unique()].index(member), is_alone) | {"label": name}
        # The markers of different lines are staggered, so that they do not hide each other.
        spacing = (0.025 * (order % 5), 0.14) if len(rows) > _MARKERS_PER_LINE else None
        yield rows, look | {"markevery": spacing}


def plot_lines(
    axes: Axes, results: Results, data: pd.DataFrame, x: str, y: str, **changes: Any
) -> None:
    """Draw the column `y` against `x`, with these `changes` to each method's look."""
    for rows, look in lines_of(results, data):
        axes.plot(rows[x], rows[y], **_for_points(rows[y], look | changes))


def means_of(results: Results, name: str, held: Setting) -> pd.DataFrame:
    """The summary's means of a metric, for each method at each setting that agrees with `held`."""
    summary = results.summary
    table = summary[["method", *results.keys]].rename(columns={"method": "planner"})
    table = table.assign(
        mean=summary[name],
        low=summary[f"{name}_low"],
        high=summary[f"{name}_high"],
        draws=summary["draws"] + summary["diverged"],
        mean_kind=results.metrics[name].over_draws,
        diverged=summary["diverged"],
    )
    table = table[[held.items() <= line.setting.items() for line in results.lines]]
    return table.sort_values("planner", key=lambda m: m.map(results.methods.index), kind="stable")


def plot_means(
    axes: Axes, results: Results, metric: Metric, data: pd.DataFrame, x: str, **changes: Any
) -> None:
    """Draw a table of means against `x`. Intervals are bands by `round`, and bars by `place`.

    They are drawn no further than the values that the metric can take.
    """
    unseen, top = _unseen(metric, data), _ceiling(metric, data)
    limits = None if (data["mean"] < 0).any() else 0, 100 if metric.unit == "%" else None
    values = (data.reindex(columns=["mean", "low", "high"]) * metric.scale).clip(*limits)
    values = values.mask(~unseen.isin(["", "off the scale"]), axis=0)
    # A very wide interval leaves the frame, so that the means stay legible.
    least, most = values["mean"].min(), values["mean"].max()
    near = values.clip(least / 3, most * 3)
    if metric.unit == "dB":
        values = in_decibels(values.clip(lower=least / 100))
    lines = list(lines_of(results, data))
    for rows, look in lines:
        rows = rows.sort_values(x, kind="stable")
        mean, low, high = (values[name][rows.index] for name in values)
        if (reasons := unseen[rows.index]).ne("").all():
            look["label"] += f" ({reasons.iloc[0]})"
        if x == "place":
            errors = np.abs([mean - low, high - mean]) if high.count() else None
            axes.errorbar(rows[x], mean, errors, capsize=1.5, elinewidth=0.6, **look | changes)
        else:
            axes.plot(rows[x], mean, **_for_points(mean, look | changes))
        if high.count() and x == "round":
            shade = min(0.15, 0.45 / len(lines))
            axes.fill_between(rows[x], low, high, color=look["color"], alpha=shade, lw=0)
    axes.update_datalim([(place, 1) for place in data[x]], updatey=False)
    if top < np.inf:
        axes.set_ylim(least - 0.05 * (top - least), top)
    elif metric.unit == "dB":
        if least > 0:
            axes.set_ylim(*in_decibels(np.array([near.min().min() / 1.1, near.max().max() * 1.1])))
    elif _is_log(metric, data):
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(near.min().min() / 1.3, near.max().max() * 1.3)
    elif least >= 0 and values["high"].max() > 3 * most > 0:
        axes.set_ylim(-0.1 * most, 3 * most)
    is_geometric = metric.over_draws == "geometric" and (data["draws"] > 1).any()
    axes.set_ylabel(label_of(metric) + "\n(geometric mean)" * bool(is_geometric))


def in_decibels(powers: Any) -> Any:
    """10 log10 of an array or a table. Zero, and the end of an interval below it, give -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(powers, 0))


def mark_diverged(axes: Axes, results: Results, data: pd.DataFrame, x: str) -> None:
    """Put a cross on the x axis wherever a method has a diverged run, one above the other."""
    lost = data[data["diverged"] > 0]
    for order, (rows, look) in enumerate(lines_of(results, lost)):
        figure, height = axes.get_figure(root=True), 6 * order
        on_axis = offset_copy(axes.get_xaxis_transform(), figure, y=height, units="points")
        axes.plot(rows[x], [0] * len(rows), color=look["color"], transform=on_axis, **_CROSS)
    if len(lost):
        axes.errorbar([], [], color="0.4", label="a run diverged", **_CROSS)


def about_means(results: Results, metric: Metric, data: pd.DataFrame, x: str = "") -> str:
    """The sentences on how the means were taken, and with `x` on each that cannot be seen."""
    names, unseen, parts = method_names(results), _unseen(metric, data), []
    if (data["draws"] > 1).any():
        kind = "Geometric mean" if metric.over_draws == "geometric" else "Mean"
        has_intervals = results.facts.get("intervals", True) and "low" in data
        parts.append(
            f"{kind} over the {results.sample}s{', with its 95% interval' * has_intervals}."
        )
    if data["diverged"].any():
        counted = "its last value" if metric.over_rounds == "last" else "the rounds that it ran"
        is_lost = metric.if_diverged == "nothing"
        effect = (
            "leaves its method with no mean from then on" if is_lost else f"counts with {counted}"
        )
        parts.append(f"A run that diverged {effect}.")
    for reason, words in _UNSEEN.items() if x else ():
        listed = []
        for method, rows in data[unseen == reason].groupby("planner", sort=False):
            where = " in some rounds" if x == "round" else f" at {some_of(list(rows[x].unique()))}"
            listed.append(names[str(method)] + where * (len(rows) < sum(data["planner"] == method)))
        parts.append(f"{words}: {'; '.join(listed)}." if listed else "")
    return " ".join(parts)


def _for_points(values: "pd.Series[float]", look: Look) -> Look:
    """The look for a line with these values. Matplotlib cannot space markers on an empty one."""
    return look if np.isfinite(values).any() else look | {"markevery": None}


def _unseen(metric: Metric, data: pd.DataFrame) -> "pd.Series[str]":
    """For each mean, the reason why it cannot be seen, or else an empty string."""
    means = data["mean"]
    tests = [
        means.isna() & (data["diverged"] > 0),
        means.isna(),
        np.isinf(means),
        (means == 0) & _is_log(metric, data),
        means * metric.scale > _ceiling(metric, data),
    ]
    return pd.Series(np.select(tests, list(_UNSEEN), ""), data.index)


def _is_log(metric: Metric, data: pd.DataFrame) -> bool:
    is_spread = metric.spans_decades and is_wide(data["mean"])
    return metric.unit == "dB" or (is_spread and _ceiling(metric, data) == np.inf)


def _ceiling(metric: Metric, data: pd.DataFrame) -> float:
    """The top of the frame, if a few methods' losses grow so far that they flatten the rest."""
    is_loss = metric.if_diverged == "nothing" and metric.better == "lower"
    if not (is_loss and "round" in data and data["mean"].count()):
        return np.inf
    top, peaks = 1.15 * data["mean"].dropna().iloc[0], data.groupby("planner")["mean"].max()
    return float(top * metric.scale) if 0 < peaks.median() <= top < peaks.max() / 2 else np.inf
