"""Draws a line for each method, with the 95% intervals of its means."""

import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from fluidair.comparison.intervals import GEOMETRIC
from fluidair.report.axis_labels import in_words, label
from fluidair.report.chart import LOG_SPAN, add_legend, use_log_if_wide, whole_ticks
from fluidair.report.style import family_look, look, plain

_MARKERS_PER_LINE = 8
# The error bars at one value stand so many points apart, but within this width.
_BAR_STEP, _BARS_WIDTH = 3.0, 14.0


def by_planner(
    data: pd.DataFrame, x: str, y: str, family: str | None = None
) -> Callable[[Axes], None]:
    """A function that draws a line per planner from the columns `x`, `mean`, `low` and `high`.

    Over rounds the intervals are bands, and else error bars. They are drawn no further than the
    values that `y` can take. With `family`, a planner has a line for each value of that column.
    """

    def draw(axes: Axes) -> None:
        categories = list(dict.fromkeys(data[x]))
        numbers = pd.to_numeric(data[x], errors="coerce")
        # Values such as 1 and 01 must not fall on one tick.
        distinct = x == "round" or len({f"{number:g}" for number in numbers}) == len(categories)
        is_numeric = distinct and np.isfinite(numbers).all()
        places = numbers if is_numeric else data[x].map(categories.index)
        lines = list(_lines(data.assign(place=places), y, family))
        if x == "round":
            _draw_bands(axes, lines)
            whole_ticks(axes)
        else:
            if is_numeric:
                _tick_each_value(axes, sorted(set(numbers)))
            else:
                names = [plain(textwrap.fill(str(name), 18)) for name in categories]
                axes.set_xticks(range(len(names)), names, rotation=20 * (len("".join(names)) > 40))
            _draw_bars(axes, lines)
        if data["mean"].count():
            _frame(axes, data, y)
        is_geometric = y in GEOMETRIC and "draws" in data and data["draws"].max() > 1
        axes.set(xlabel=label(x), ylabel=label(y) + "\n(geometric mean)" * bool(is_geometric))
        add_legend(axes)

    return draw


_Line = tuple[pd.DataFrame, dict[str, Any]]


def _lines(data: pd.DataFrame, y: str, family: str | None) -> Iterator[_Line]:
    """Each line's points from left to right, in the axis' unit, and its style."""
    scale, most = (100, 1) if y == "test_accuracy" else (1, None)
    is_alone = data["planner"].nunique() == 1
    members = data[family] if family else pd.Series("", data.index)
    for (planner, member), points in data.groupby([data["planner"], members], sort=False):
        least = None if (points["mean"] < 0).any() else 0
        ends = {end: points[end].clip(least, most) * scale for end in ("low", "high")}
        style = look(str(planner), label=plain(str(planner)))
        if family:
            style |= family_look(list(members.unique()).index(member), with_colour=is_alone)
            member = str(member).replace("-", "\u2212", str(member).startswith("-"))
            name = f"{in_words(family)} {member}" if is_alone else f"{planner}, {member}"
            style["label"] = plain(name)
        points = points.assign(**ends, mean=points["mean"] * scale)
        yield points.sort_values("place", kind="stable"), style


def _draw_bands(axes: Axes, lines: list[_Line]) -> None:
    for order, (line, style) in enumerate(lines):
        step, ends = math.ceil(len(line) / _MARKERS_PER_LINE), (line["low"], line["high"])
        axes.plot(line["place"], line["mean"], markevery=(order % step, step), **style)
        axes.fill_between(line["place"], *ends, color=style["color"], alpha=0.15, lw=0)


def _draw_bars(axes: Axes, lines: list[_Line]) -> None:
    step = min(_BAR_STEP, _BARS_WIDTH / max(len(lines) - 1, 1))
    figure, any_lost = axes.get_figure(root=True), False
    for order, (line, style) in enumerate(lines):
        errors = np.abs([line["mean"] - line["low"], line["high"] - line["mean"]])
        bars = axes.errorbar(
            line["place"], line["mean"], errors, capsize=1.5, elinewidth=0.6, **style
        )
        # Only the picture is shifted, so that the artists keep the true values.
        shift = (order - (len(lines) - 1) / 2) * step
        for artist in bars.get_children():
            artist.set_transform(offset_copy(axes.transData, figure, shift, units="points"))
        if "diverged" in line and len(lost := line[(line["diverged"] > 0) & (line["draws"] == 0)]):
            on_axis = offset_copy(axes.get_xaxis_transform(), figure, shift, units="points")
            mark: dict[str, Any] = {
                "marker": "X",
                "markersize": 6,
                "linestyle": "none",
                "clip_on": False,
            }
            axes.plot(
                lost["place"], [0] * len(lost), color=style["color"], transform=on_axis, **mark
            )
            axes.update_datalim([(place, 1) for place in lost["place"]], updatey=False)
            any_lost = True
    if any_lost:
        axes.plot([], [], "X", color="0.4", markersize=6, label="all diverged")
    axes.margins(x=0.07)


def _frame(axes: Axes, data: pd.DataFrame, y: str) -> None:
    if y in (*GEOMETRIC, "error", "channel_uses", "energy", "joules", "air_seconds"):
        _frame_errors(axes, data)
    if y in ("train_loss", "test_loss"):
        _frame_losses(axes, data.dropna(subset="mean"))
    if y == "selected":
        axes.set_ylim(0, 1.1 * np.nanmax(data[["mean", "high"]]) or 1)
        axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))


def _frame_errors(axes: Axes, data: pd.DataFrame) -> None:
    """Set the y axis so that a very wide interval leaves the frame, and the means stay legible."""
    ends = pd.concat([data["low"], data["high"]])
    near = ends.clip(data["mean"].min() / 3, data["mean"].max() * 3)
    use_log_if_wide(axes, pd.concat([data["mean"], near]))


def _frame_losses(axes: Axes, data: pd.DataFrame) -> None:
    """Set the y axis so that a diverging loss leaves the frame, and does not flatten the others."""
    ceiling = 1.15 * data["mean"].iloc[0]
    peaks = data.groupby("planner")["mean"].max()
    if peaks.min() <= ceiling < peaks.max() / 2:
        axes.set_ylim(0.95 * data["mean"].min(), ceiling)
    else:
        use_log_if_wide(axes, data["mean"])


def _tick_each_value(axes: Axes, values: list[float]) -> None:
    if values[0] > 0 and values[-1] >= LOG_SPAN * values[0]:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if len(values) <= _MARKERS_PER_LINE:
        axes.set_xticks(values, [f"{value:g}".replace("-", "\u2212") for value in values])
