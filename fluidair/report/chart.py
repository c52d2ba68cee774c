"""A figure with its caption and data, and the kinds of plot that several figures share."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from channel_sim.arrays import FloatArray
from fluidair.report.style import COLUMN_INCHES, look, plain

LABELS = {
    "round": "Round",
    "train_loss": "Training loss",
    "test_loss": "Test loss",
    "test_accuracy": "Test accuracy (%)",
    "selected": "Users selected",
    "objective": "Objective $r$",
    "error": "Stated error per entry",
    "mse_total": "Whole error per entry",
    "error_true": "True error per entry",
    "gain_true": "Share of the mean that arrives",
    "channel_uses": "Channel uses",
    "air_seconds": "Seconds on the air",
    "joules": "Energy (J)",
    "epsilon": r"Privacy loss $\varepsilon$",
    "transmission.epsilon": r"Target $\varepsilon$",
    "transmission.fraction": "Share of the entries sent",
    "channel.energy_budget": r"Each user's budget (W $\times$ channel uses)",
    "energy": r"Energy (W $\times$ channel uses)",
    "array.antennas": "Antennas $N$",
    "array.region": "Side of the region (wavelengths)",
    "array.max_travel": "Travel per round (wavelengths)",
    "channel.noise_dbm": "Noise power (dBm)",
    "channel.power_dbm": "Power limit (dBm)",
    "channel.gain_error": "Relative error in the gains",
    "channel.angle_error_deg": "Error in the angles (degrees)",
    "channel.distortion": r"Distortion $\kappa$",
    "channel.shadowing_db": "Shadowing (dB)",
    "channel.subcarriers": "Subcarriers $K$",
    "channel.bandwidth_mhz": "Bandwidth (MHz)",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.timing_error_ns": "Timing error (ns)",
    "hardware.name": "Hardware",
    "hardware.ports": "Ports",
    "hardware.elements": "Elements $M$",
    "hardware.phase_bits": "Bits per phase",
    "hardware.pinches": "Pinches per guide",
    "replan_every": "Rounds between plans (0: plan once)",
    "training.local_steps": "Local steps",
    "data.split": "Split of the data",
    "users": "Users $U$",
}
# These spread over decades between draws, so their mean over the draws is the geometric one.
GEOMETRIC = ("objective", "mse_total", "error_true")
_MARKERS_PER_LINE = 8
_LOG_SPAN = 8


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure that is not drawn yet. `draw` plots `data`, and the files are named after `name`."""

    name: str
    title: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Axes], None]


def label(key: str) -> str:
    """The axis label for a metric or a config key."""
    return LABELS.get(key, plain(key))


def add_legend(axes: Axes) -> None:
    """Put the legend above the plot, where it can hide no data."""
    handles, names = axes.get_legend_handles_labels()
    if names:
        columns = max(1, min(4, len(names), 58 // (max(map(len, names)) + 5)))
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns)


def use_log_if_wide(axes: Axes, values: "pd.Series[float]") -> None:
    """Make the y axis logarithmic if the positive values span a factor of more than eight."""
    positive = values[values > 0]
    if len(positive) and positive.max() > _LOG_SPAN * positive.min():
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(positive.min() / 1.4, positive.max() * 1.4)


def decibels(power: FloatArray) -> FloatArray:
    """Power gains in dB. A gain of zero becomes NaN, which is not drawn."""
    return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))


def make_square(axes: Axes) -> None:
    """Make the figure tall enough for a square plot."""
    if figure := axes.get_figure(root=True):
        figure.set_size_inches(COLUMN_INCHES, 3.1)


def whole_ticks(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, steps=[1, 2, 5, 10], integer=True))


def by_planner(data: pd.DataFrame, x: str, y: str) -> Callable[[Axes], None]:
    """A function that draws a line per planner from the columns `x`, `mean`, `low` and `high`.

    Over rounds the intervals are bands, and else error bars. They are drawn no further than the
    values that `y` can take.
    """

    def draw(axes: Axes) -> None:
        categories = list(dict.fromkeys(data[x]))
        numbers = pd.to_numeric(data[x], errors="coerce")
        # Values such as 1 and 01 must not fall on one tick.
        distinct = x == "round" or len({f"{number:g}" for number in numbers}) == len(categories)
        is_numeric = distinct and np.isfinite(numbers).all()
        places = numbers if is_numeric else data[x].map(categories.index)
        shown = data.assign(place=places).sort_values("place", kind="stable")
        scale, most = (100, 1) if y == "test_accuracy" else (1, None)
        for order, planner in enumerate(dict.fromkeys(data["planner"])):
            line = shown[shown["planner"] == planner]
            mean = line["mean"] * scale
            least = 0 if (mean >= 0).all() else None
            low, high = (line[end].clip(least, most) * scale for end in ("low", "high"))
            style = look(planner, label=plain(planner))
            if x == "round":
                step = math.ceil(len(line) / _MARKERS_PER_LINE)
                axes.plot(line["place"], mean, markevery=(order % step, step), **style)
                axes.fill_between(line["place"], low, high, color=style["color"], alpha=0.15, lw=0)
            else:
                errors = np.abs([mean - low, high - mean])
                axes.errorbar(line["place"], mean, errors, capsize=2, elinewidth=0.6, **style)
        if not is_numeric:
            names = [plain(textwrap.fill(str(name), 18)) for name in categories]
            axes.set_xticks(range(len(names)), names, rotation=20 * (len("".join(names)) > 40))
        elif x == "round":
            whole_ticks(axes)
        else:
            _tick_each_value(axes, sorted(set(numbers)))
        if y in (*GEOMETRIC, "error"):
            _frame_errors(axes, data)
        if y in ("train_loss", "test_loss"):
            _frame_losses(axes, data)
        if y == "selected":
            axes.set_ylim(0, 1.1 * np.nanmax(data[["mean", "high"]]) or 1)
            axes.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
        is_geometric = y in GEOMETRIC and "draws" in data and data["draws"].max() > 1
        axes.set(xlabel=label(x), ylabel=label(y) + "\n(geometric mean)" * bool(is_geometric))
        add_legend(axes)

    return draw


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
    if values[0] > 0 and values[-1] >= _LOG_SPAN * values[0]:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if len(values) <= _MARKERS_PER_LINE:
        axes.set_xticks(values, [f"{value:g}".replace("-", "\u2212") for value in values])
