"""A figure with its caption and data, and what several figures share."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fluidair.report.style import plain
from fluidair.tables.results import Setting
from fluidair.tables.words import capitalised
from ota_strategy.aggregation.columns import METRICS, Metric

LOG_SPAN = 8


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure that is not drawn yet. `draw` plots a table like `data` on the axes.

    Attributes
    ----------
    data
        The table of its CSV file. Where it shows several methods, they are in a column `planner`.
    setting
        The values of swept keys at which it is taken. Its caption names them.
    if_absent
        Why a method may have no row. Its caption names those, unless this is empty.
    """

    title: str
    caption: str
    data: pd.DataFrame
    draw: Callable[[Axes, pd.DataFrame], None]
    setting: Setting = field(default_factory=dict)
    if_absent: str = "for want of any value"


# By a figure's name, the function that makes its chart. Until it is called, nothing is computed.
Charts = dict[str, Callable[[], Chart]]


def title_of(metric: Metric) -> str:
    """What a title calls the metric. One of the user's keeps its name."""
    return capitalised(metric.label) if metric.name in METRICS else metric.label


def label_of(metric: Metric) -> str:
    """The axis label for the metric."""
    words = re.sub(r" r$", " $r$", plain(title_of(metric)))
    return f"{words} ({metric.unit})" if metric.unit else words


def at(setting: Setting) -> str:
    """A sentence that names these values of swept keys; empty if there are none."""
    values = ", ".join(f"{key} = {value}" for key, value in setting.items())
    return f"At {values}." if values else ""


def is_wide(values: "pd.Series[float]") -> bool:
    """Whether the values span enough for a logarithmic axis, and none is negative."""
    positive = values[values.between(0, np.inf, "neither")]
    return bool(positive.max() > LOG_SPAN * positive.min() and not (values < 0).any())


def from_zero_or_log(axes: Axes, values: "pd.Series[float]") -> None:
    """Start the y axis at zero, so that a tiny change looks flat, unless the values are wide."""
    if is_wide(values):
        axes.set_yscale("log", nonpositive="mask")
    elif (top := values[np.isfinite(values)].max()) > 0:
        axes.set_ylim(0, 1.1 * top)


def whole_ticks(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
