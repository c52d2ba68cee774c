"""Charts of a metric against swept keys: curves, families of curves and heat maps."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from fluidair.report.chart import LOG_SPAN, Chart, Charts, is_wide, label_of, title_of
from fluidair.report.curves import about_means, in_decibels, mark_diverged, means_of, plot_means
from fluidair.report.style import plain
from fluidair.tables.results import Results, Setting
from fluidair.tables.words import entry_label, key_in_words, key_label, method_names, value_in_words
from ota_strategy.aggregation.columns import Metric

Keys = tuple[str, ...]

_MOST_CURVES = _MOST_TICKS = 8
_MOST_NUMBERED_CELLS = 48
# The papers that average these over Monte Carlo trials show them in dB.
_IN_DECIBELS = ("error_true", "error")


def sweep_charts(results: Results) -> Charts:
    """Each metric against each swept key, and maps over two keys of those that are compared."""
    charts: Charts = {
        f"{name}_by_{key}": partial(_against, results, name, key)
        for key in results.keys
        for name in results.metrics
    }
    for name in (name for name, metric in results.metrics.items() if metric.compared):
        for figure, method in heat_maps(results, name).items():
            charts[figure] = partial(_heat_map, results, name, method)
    return charts


def heat_maps(results: Results, name: str) -> dict[str, str]:
    """The names of a metric's heat maps, each with its method. They take two swept keys."""
    if len(axes := long_axes(results)) < 2:
        return {}
    return {f"{name}_by_{axes[0][0]}_and_{axes[1][0]}_for_{m}": m for m in results.methods}


def long_axes(results: Results) -> list[Keys]:
    """The dimensions of the sweep that have more than one value."""
    return [keys for keys in results.axes if _count(results, keys) > 1]


def has_room_for_family(results: Results, across: Keys) -> bool:
    """Whether one figure can hold a line for each method at each value of these keys."""
    return len(results.methods) * _count(results, across) <= _MOST_CURVES


def _against(results: Results, name: str, key: str) -> Chart:
    """A second swept key gives a family of curves if they are few. Other keys are held."""
    metric, along = results.metrics[name], next(keys for keys in results.axes if key in keys)
    others = [keys for keys in long_axes(results) if keys != along]
    across = others[0] if others and has_room_for_family(results, others[0]) else ()
    held = _held(results, (*along, *across))
    x, family = _column(results, along, key), _column(results, across) if across else ""
    data = _points(results, name, held, [x, family] if family else [x])
    is_alone = len(results.methods) == 1
    if results.trials and name in _IN_DECIBELS:
        metric = replace(metric, unit="dB")
        data = data.join(in_decibels(data[["mean", "low", "high"]]).add_suffix("_db"))

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        data = data.assign(place=_set_x_axis(axes, x, data[x]))
        if family:
            start = f"{key_in_words(family, with_unit=True)}: " * is_alone
            data = data.assign(member=[start + _in_words(family, each) for each in data[family]])
        # No line joins names, which have no order.
        is_ordered = data[x].str.match(r"-?\d").any()
        changes = {"markevery": None} | ({} if is_ordered else {"linestyle": "none"})
        plot_means(axes, results, metric, data, "place", **changes)
        mark_diverged(axes, results, data, "place")
        by_family = f"Each method by {_lower(key_label(family))}" if family and not is_alone else ""
        _name_slice(axes, results, held, by_family)

    title = f"{title_of(metric)} against {_lower(key_in_words(x))}"
    if family:
        title += f", by {_lower(key_in_words(family))}"
    caption = f"{_measured(results, metric)} {about_means(results, metric, data, x)}"
    if along_with := [other for other in along if other not in x.split(", ")]:
        caption += f" Swept together with {', '.join(along_with)}."
    return Chart(title, caption, data, draw, held)


def _heat_map(results: Results, name: str, method: str) -> Chart:
    """A map over the first two swept keys. The maps of all methods have one colour scale."""
    metric, pair = results.metrics[name], long_axes(results)[:2]
    held, (x, y) = _held(results, (*pair[0], *pair[1])), (_column(results, keys) for keys in pair)
    every, shown = _points(results, name, held, [x, y]), method_names(results)[method]
    values = every["mean"][np.isfinite(every["mean"])] * metric.scale
    is_log = metric.spans_decades and is_wide(values)
    values = values[values > 0] if is_log else values

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        across, up = (list(data[key].unique()) for key in (x, y))
        grid = partial(data.pivot, index=y, columns=x)
        means = grid(values="mean").loc[up, across].to_numpy() * metric.scale
        diverged = grid(values="diverged").loc[up, across].to_numpy()
        scale = (LogNorm if is_log else Normalize)(*(values.agg(["min", "max"]).fillna(0)))
        image = axes.imshow(means, "viridis", scale, aspect="auto", origin="lower")
        axes.figure.colorbar(image, ax=axes, label=label_of(metric))
        for (row, column), mean in np.ndenumerate(means):
            text = f"{mean:.0f}" if 1e2 <= abs(mean) < 1e5 else f"{mean:#.3g}"
            text = text * bool(means.size <= _MOST_NUMBERED_CELLS and not np.isnan(mean))
            colour = "white" if np.ma.filled(scale(mean) <= 0.6, False) else "black"
            text += "\u2020" * bool(diverged[row, column])
            axes.text(column, row, text, color=colour, ha="center", va="center", size="x-small")
        axes.set_xticks(range(len(across)), [plain(_in_words(x, each)) for each in across])
        axes.set_yticks(range(len(up)), [plain(_in_words(y, each)) for each in up])
        axes.set(xlabel=key_label(x), ylabel=key_label(y))
        axes.grid(False)
        _name_slice(axes, results, held, plain(shown))

    data = every[every["planner"] == method]
    caption = (
        f"{_measured(results, metric)} {about_means(results, metric, data.drop(columns='low'))}"
    )
    if data["diverged"].any():
        caption += " A dagger marks where a run diverged."
    if not data.index.isin(values.index).all():
        caption += " A white cell has no mean that the scale can show."
    return Chart(f"{title_of(metric)} of {shown}", caption, data, draw, held, if_absent="")


def _measured(results: Results, metric: Metric) -> str:
    if results.trials:
        return metric.meaning
    if metric.over_rounds == "last":
        return f"{metric.meaning} In the last round."
    return f"{metric.meaning} A draw's value is its {metric.over_rounds} over the rounds."


def _count(results: Results, keys: Sequence[str]) -> int:
    return len({tuple(setting[key] for key in keys) for setting in results.settings})


def _held(results: Results, free: Keys) -> Setting:
    return {key: value for key, value in results.settings[0].items() if key not in free}


def _column(results: Results, keys: Keys, first: str | None = None) -> str:
    """What names the points of a dimension: one key if its values all differ, or else all."""
    key = first or keys[0]
    return key if _count(results, [key]) == _count(results, keys) else ", ".join(keys)


def _points(results: Results, name: str, held: Setting, columns: list[str]) -> pd.DataFrame:
    """The means, with these `columns` in place of the swept keys."""
    table = means_of(results, name, held)
    labels = pd.DataFrame({c: table[c.split(", ")].agg(", ".join, axis=1) for c in columns})
    return pd.concat([table["planner"], labels, table.loc[:, "mean":]], axis=1)


def _set_x_axis(axes: Axes, key: str, labels: "pd.Series[str]") -> "pd.Series[float]":
    """Name and tick the x axis for these values of a key, and return each one's place on it."""
    distinct = list(labels.unique())
    numbers, name = _numbers(key, distinct)
    axes.set_xlabel(name)
    axes.margins(x=0.05 if numbers else 0.12)
    if not numbers:
        names = [plain(textwrap.fill(_in_words(key, each), 12)) for each in distinct]
        widest = max(len(line) for each in names for line in each.split("\n"))
        axes.set_xticks(range(len(names)), names, rotation=25 * (widest * len(names) > 52))
        return labels.map(distinct.index)
    if min(numbers) > 0 and max(numbers) >= LOG_SPAN * min(numbers):
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if len(numbers) <= _MOST_TICKS:
        axes.set_xticks(numbers, [_in_words(key, f"{number:g}") for number in numbers])
    return labels.map(dict(zip(distinct, numbers, strict=True)))


def _numbers(key: str, labels: list[str]) -> tuple[list[float], str]:
    """The number that each label stands for, or else none, and what their axis is called.

    The label of a list, such as 2x0, stands for the one entry that changes along the sweep.
    """
    lists = [pd.to_numeric(pd.Series(each.split("x")), errors="coerce") for each in labels]
    if not all(np.isfinite(each).all() for each in lists):
        return [], key_label(key)
    # One number stands for both sides of a region.
    entries = pd.DataFrame(lists).ffill(axis=1)
    changing = entries.loc[:, entries.nunique() > 1] if len(labels) > 1 else entries
    numbers = changing.mean(axis=1).tolist()
    # Values such as 1 and 01 must not fall on one tick.
    if (changing.nunique(axis=1) != 1).any() or len({f"{n:g}" for n in numbers}) < len(labels):
        return [], key_label(key)
    is_whole = changing.shape == entries.shape
    return numbers, key_label(key) if is_whole else entry_label(key, int(changing.columns[0]))


def _in_words(key: str, label: str) -> str:
    """A value as a figure shows it."""
    if re.fullmatch(r"[-+\d.ex, ]*\d", label):
        return re.sub(r"(?<=\d)x", "\u00d7", label).replace("-", "\u2212")
    return value_in_words(key, label)


def _lower(words: str) -> str:
    """The words for the middle of a sentence, where only an acronym keeps its capital."""
    return words if words[:2].isupper() else words[:1].lower() + words[1:]


def _name_slice(axes: Axes, results: Results, held: Setting, start: str) -> None:
    """Say in the figure itself which part of the sweep it shows."""
    changing = [key for keys in long_axes(results) for key in keys if key in held]
    parts = [f"{key_label(key)}: {plain(_in_words(key, held[key]))}" for key in changing]
    if start or parts:
        axes.set_title("; ".join(filter(None, [start, *parts])), fontsize="small")
