"""A figure with its caption and data, and what the drawing of several figures shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from channel_sim.arrays import FloatArray
from fluidair.report.style import COLUMN_INCHES, PaperFigure

LOG_SPAN = 8


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure that is not drawn yet. `draw` plots a table like `data` on the axes."""

    title: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Axes, pd.DataFrame], None]


# By a figure's name, the function that makes its chart. Until it is called, nothing is computed.
Charts = dict[str, Callable[[], Chart]]


def add_legend(axes: Axes) -> None:
    """Put the legend above the plot, where it can hide no data. On a user's axes, it is inside."""
    handles, names = axes.get_legend_handles_labels()
    if names and not isinstance(axes.figure, PaperFigure):
        axes.legend()
    elif names:
        columns = max(1, min(4, len(names), 58 // (max(map(len, names)) + 5)))
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns)


def use_log_if_wide(axes: Axes, values: "pd.Series[float]") -> None:
    """Make the y axis logarithmic if the positive values span a factor of more than eight."""
    positive = values[values > 0]
    if len(positive) and positive.max() > LOG_SPAN * positive.min():
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(positive.min() / 1.4, positive.max() * 1.4)


def decibels(power: FloatArray) -> FloatArray:
    """Power gains in dB. A gain of zero becomes NaN, which is not drawn."""
    return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))


def make_square(axes: Axes) -> None:
    """Make the figure tall enough for a square plot, unless it is the user's."""
    if isinstance(axes.figure, PaperFigure):
        axes.figure.set_size_inches(COLUMN_INCHES, 3.1)


def whole_ticks(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, steps=[1, 2, 5, 10], integer=True))
