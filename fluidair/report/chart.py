"""A figure with its caption and data, and the kinds of plot that several figures share."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fluidair.report.style import look, plain

LABELS = {
    "round": "Round",
    "train_loss": "Training loss",
    "test_loss": "Test loss",
    "test_accuracy": "Test accuracy (%)",
    "selected": "Users selected",
    "objective": "Objective $r$",
    "error": "Stated error per entry",
    "mse_total": "Whole error per entry",
    "channel_uses": "Channel uses",
    "energy": r"Energy (W $\times$ channel uses)",
    "array.antennas": "Antennas $N$",
    "array.region": "Side of the region (wavelengths)",
    "array.max_travel": "Travel per round (wavelengths)",
    "channel.noise_dbm": "Noise power (dBm)",
    "channel.power_dbm": "Power limit (dBm)",
    "channel.gain_error": "Relative error in the gains",
    "channel.angle_error_deg": "Error in the angles (degrees)",
    "replan_every": "Rounds between plans (0: plan once)",
    "training.local_steps": "Local steps",
    "data.split": "Split of the data",
    "users": "Users $U$",
}
_MARKERS_PER_LINE = 8
_LOG_SPAN = 8


@dataclass(frozen=True)
class Chart:
    """`name` is the stem of its files; `data` is all that `draw` shows."""

    name: str
    title: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Axes], None]


def label(key: str) -> str:
    return LABELS.get(key, plain(key))


def add_legend(axes: Axes) -> None:
    """Above the plot, where it can hide no data."""
    handles, names = axes.get_legend_handles_labels()
    if names:
        columns = max(1, min(4, len(names), 58 // (max(map(len, names)) + 5)))
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns)


def use_log_if_wide(axes: Axes, values: "pd.Series[float]") -> None:
    positive = values[values > 0]
    if len(positive) and positive.max() > _LOG_SPAN * positive.min():
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(positive.min() / 1.4, positive.max() * 1.4)


def whole_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, steps=[1, 2, 5, 10], integer=True))


def by_planner(data: pd.DataFrame, x: str, y: str) -> Callable[[Axes], None]:
    """Lines from the columns `planner`, `x`, `mean`, `low` and `high`.

    Rounds get bands; any other x gets error bars, and is taken as categories unless numeric.
    """

    def draw(axes: Axes) -> None:
        numbers = pd.to_numeric(data[x], errors="coerce")
        categories = list(dict.fromkeys(data[x]))
        places = data[x].map(categories.index) if numbers.isna().any() else numbers
        shown = data.assign(place=places).sort_values("place", kind="stable")
        scale = 100 if y == "test_accuracy" else 1
        for order, planner in enumerate(dict.fromkeys(data["planner"])):
            line = shown[shown["planner"] == planner]
            mean, low, high = (line[column] * scale for column in ("mean", "low", "high"))
            style = look(planner, label=plain(planner))
            if x == "round":
                step = math.ceil(len(line) / _MARKERS_PER_LINE)
                axes.plot(line["place"], mean, markevery=(order % step, step), **style)
                axes.fill_between(line["place"], low, high, color=style["color"], alpha=0.15, lw=0)
            else:
                errors = np.abs([mean - low, high - mean])
                axes.errorbar(line["place"], mean, errors, capsize=2, elinewidth=0.6, **style)
        if numbers.isna().any():
            names = [plain(str(name)[-18:]) for name in categories]
            axes.set_xticks(range(len(names)), names, rotation=20 * (len("".join(names)) > 40))
        elif x == "round":
            whole_ticks(axes)
        else:
            _tick_each_value(axes, sorted(set(numbers)))
        if y in ("objective", "error", "mse_total"):
            use_log_if_wide(axes, data["mean"])
        if y in ("train_loss", "test_loss"):
            _frame_losses(axes, data)
        if y == "selected":
            axes.set_ylim(0, 1.1 * np.nanmax(data[["mean", "high"]]))
            axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
        axes.set(xlabel=label(x), ylabel=label(y))
        add_legend(axes)

    return draw


def _frame_losses(axes: Axes, data: pd.DataFrame) -> None:
    """A loss that runs away leaves the frame, rather than flatten those that fall."""
    ceiling = 1.15 * data["mean"].iloc[0]
    peaks = data.groupby("planner")["mean"].max()
    if peaks.min() <= ceiling < peaks.max() / 2:
        axes.set_ylim(0.95 * data["mean"].min(), ceiling)
    else:
        use_log_if_wide(axes, data["mean"])


def _tick_each_value(axes: Axes, values: list[float]) -> None:
    if values[0] > 0 and values[-1] >= _LOG_SPAN * values[0]:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if len(values) <= _MARKERS_PER_LINE:
        axes.set_xticks(values, [f"{value:g}".replace("-", "\u2212") for value in values])
