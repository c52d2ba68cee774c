"""Charts of how the true error is distributed over channel draws."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fluidair.report.axis_labels import label
from fluidair.report.chart import Chart, add_legend
from fluidair.report.style import look, plain
from fluidair.report.training_charts import Rounds

_MOST_STEPS = 300


def error_distribution(rounds: Rounds, note: str, suffix: str = "") -> Iterator[Chart]:
    """The CDF of `error_true`, and the share of rounds in which it is above a threshold."""
    parts = {name: _steps(table) for name, table in rounds.items()}
    if max(map(len, parts.values()), default=0) < 2:
        return
    parts = {name: part for name, part in parts.items() if len(part)}
    data = pd.concat(parts, names=["planner"]).reset_index("planner").reset_index(drop=True)
    over = f"Over all draws, with each draw's rounds sharing its weight. {note}".strip()
    for name, column, title, caption in (
        ("error_true_cdf", "cdf", "Distribution of the true error", "is at most this"),
        ("outage", "outage", "Outage against a threshold", "is above the threshold"),
    ):
        shown = data[["planner", "error_true", column]]
        caption = f"How often the true error {caption}. {over}"
        yield Chart(name + suffix, title, caption, shown, partial(_draw, shown, column))


def _steps(table: pd.DataFrame) -> pd.DataFrame:
    """The exact CDF and its complement at some of the errors, and at all those in the far tail."""
    known = table.dropna(subset="error_true")
    weights = 1 / known.groupby("seed")["seed"].transform("size") / known["seed"].nunique()
    masses = weights.groupby(known["error_true"]).sum()
    above = masses[::-1].cumsum()[::-1].shift(-1, fill_value=0.0)
    steps = pd.DataFrame({"cdf": 1 - above, "outage": above}).reset_index()
    steps = steps[(steps["error_true"] > 0) & np.isfinite(steps["error_true"])]
    if (count := len(steps)) > _MOST_STEPS:
        half = _MOST_STEPS // 2
        from_top = np.concatenate([np.linspace(1, count, half), np.geomspace(1, count, half)])
        steps = steps.iloc[np.unique(count - from_top.round().astype(int))]
    return pd.DataFrame(steps)


def _draw(data: pd.DataFrame, column: str, axes: Axes) -> None:
    for order, (planner, steps) in enumerate(data.groupby("planner", sort=False)):
        style = look(str(planner), label=plain(str(planner)), markevery=(0.03 * order, 0.15))
        shape = "steps-post" if len(steps) < _MOST_STEPS // 2 else "default"
        axes.plot(steps["error_true"], steps[column], drawstyle=shape, **style)
    if column == "cdf":
        axes.set(xlabel=label("error_true"), ylabel="Cumulative probability", ylim=(0, 1.02))
    else:
        axes.set(xlabel="Threshold on the true error per entry", ylabel="Outage probability")
        if (values := data[column]).any():
            axes.set(yscale="log", ylim=(values[values > 0].min() / 1.5, 1.3))
    axes.set_xscale("log")
    add_legend(axes)
