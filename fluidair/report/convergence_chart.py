"""The chart of how a planner's objective fell while it made one plan."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from fluidair.report.axis_labels import label
from fluidair.report.chart import Chart, add_legend, use_log_if_wide, whole_ticks
from fluidair.report.style import look
from ota_strategy.plan import Plan


def convergence_chart(plan: Plan, planner: str) -> Iterator[Chart]:
    """The chart of a plan's traces: of pdd's search and its last run of PDD, or of plain steps."""
    if not np.isfinite(plan.objective_trace).any() or not plan.objective > 0:
        return
    steps = pd.DataFrame(
        {"objective": pd.Series(plan.objective_trace), "residual": pd.Series(plan.residual_trace)}
    )
    steps.insert(0, "step", steps.index + 1)
    search = pd.DataFrame(plan.search_trace, columns=["step", "objective"])
    ending = f"It stopped: {plan.stop_reason}."
    if len(search) > 1:
        data = pd.concat([search.assign(stage="search"), steps.assign(stage="pdd")])
        caption = (
            f"Left, the lowest r that the search of {planner} estimated, from its start on. "
            f"Right, the run of PDD from its winner. {ending}"
        )
        yield Chart(
            "pdd_trace", "The search, then PDD", caption, data, lambda a: _both(a, data, planner)
        )
    elif plan.residual_trace:
        data = pd.concat([search, steps]) if len(search) else steps
        start = "from its random start " * len(search)
        caption = f"The run of PDD {start}that gave {planner} its first plan. {ending}"
        yield Chart("pdd_trace", "PDD by step", caption, data, lambda a: _alone(a, data, planner))
    elif len(steps) > 1:
        data = steps[["step", "objective"]]
        caption = f"The value that {planner} recorded after each of its steps. {ending}"
        yield Chart("trace", "Progress by step", caption, data, lambda a: _alone(a, data, planner))


def _both(axes: Axes, data: pd.DataFrame, planner: str) -> None:
    search, steps = (data[data["stage"] == stage] for stage in ("search", "pdd"))
    figure = axes.figure
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    axes.set_subplotspec(grid[0])
    style = look(planner, markersize=2.5, drawstyle="steps-post")
    axes.plot(search["step"], search["objective"], label="$r$", **style)
    axes.set(xlabel="Evaluations in the search", ylabel=label("objective"))
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    right = figure.add_subplot(grid[1], sharey=axes)
    right.plot(steps["step"], steps["objective"], **look(planner, marker="none"))
    right.set_xlabel("Steps of PDD")
    right.tick_params(axis="y", which="both", labelleft=False)
    right.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=True))
    _scale(axes, data["objective"])
    _add_residual(axes, right, steps)


def _alone(axes: Axes, data: pd.DataFrame, planner: str) -> None:
    style = look(planner, markevery=max(len(data) // 8, 1))
    axes.plot(data["step"], data["objective"], label="$r$", **style)
    _scale(axes, data["objective"])
    whole_ticks(axes)
    if "residual" in data:
        axes.set(xlabel="Outer step", ylabel=label("objective"))
        _add_residual(axes, axes, data)
    else:
        axes.set(xlabel="Step", ylabel="What the planner minimises")


def _scale(axes: Axes, values: "pd.Series[float]") -> None:
    """Start the y axis at zero unless the span is wide, so that a tiny change looks flat."""
    finite = values[np.isfinite(values)]
    axes.set_ylim(0, 1.08 * finite.max() or 1)
    use_log_if_wide(axes, finite)


def _add_residual(labelled: Axes, axes: Axes, steps: pd.DataFrame) -> None:
    labelled.plot([], [], "--", color="0.3", label="residual of PDD (right)")
    twin = axes.twinx()
    twin.plot(steps["step"], steps["residual"], "--", color="0.3")
    if len(residuals := steps["residual"][steps["residual"].between(0, np.inf, "neither")]):
        twin.set_yscale("log", nonpositive="mask")
        # Three decades at least, which are ticked as powers of ten.
        twin.set_ylim(residuals.min() / 2, max(2 * residuals.max(), 500 * residuals.min()))
    twin.set_ylabel("Residual")
    twin.grid(False)
    add_legend(labelled)
