"""Charts of how a planner's objective fell while it made its first plan."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from fluidair.report.chart import Chart, Charts, from_zero_or_log, label_of, whole_ticks
from fluidair.report.curves import plot_lines
from fluidair.report.stored import FirstPlan
from fluidair.report.style import Look
from fluidair.tables.results import Results
from ota_strategy.aggregation.columns import METRICS
from ota_strategy.plan import Plan


def trace_charts(first: FirstPlan) -> Charts:
    """The chart of one plan's traces: `pdd_trace` if PDD made it, and else `trace`."""
    if (plan := first.plan).residual_trace and plan.objective > 0:
        return {"pdd_trace": partial(_of_one_plan, first)}
    return {"trace": partial(_of_one_plan, first)} if len(_descent(plan)) else {}


def overlaid_traces(results: Results, plans: Sequence[FirstPlan]) -> Charts:
    """The chart `traces` of a comparison, if any of its methods has a trace."""
    has_any = not results.is_run and any(len(_descent(first.plan)) for first in plans)
    return {"traces": partial(_overlaid, results, plans)} if has_any else {}


def _traces(plan: Plan) -> pd.DataFrame:
    """The plan's traces by `step`: that of the `stage` search, and then that of its outer steps."""
    search = pd.DataFrame(plan.search_trace, columns=["step", "objective"]).astype(
        {"objective": float}
    )
    columns = {"objective": plan.objective_trace, "residual": plan.residual_trace}
    steps = pd.DataFrame({name: pd.Series(trace, dtype=float) for name, trace in columns.items()})
    steps.insert(0, "step", steps.index + 1)
    # A search of one entry is only the start of the steps.
    stages = [
        search.assign(stage="search" if len(search) > 1 else "pdd"),
        steps.assign(stage="pdd"),
    ]
    return pd.concat([each for each in stages if len(each)] or stages, ignore_index=True)


def _descent(plan: Plan) -> pd.DataFrame:
    """The first stage, in which the planner makes its progress. It is empty if there is none."""
    both = _traces(plan)
    is_kept = both["stage"].isin(both["stage"].head(1)) & np.isfinite(both["objective"])
    trace: pd.DataFrame = both[is_kept]
    return trace if len(trace) > 1 and plan.objective > 0 else trace.head(0)


def _overlaid(results: Results, plans: Sequence[FirstPlan]) -> Chart:
    rows, counts = [], []
    for first in sorted(plans, key=lambda first: results.methods.index(first.method)):
        trace, end = _descent(first.plan), first.plan.objective
        if len(trace):
            last, is_search = trace["step"].max(), trace["stage"].iloc[0] == "search"
            points = [*zip(trace["step"], trace["objective"], strict=True), (last, end)]
            rows += [(first.method, step, step / last, value) for step, value in points]
            counts.append(f"{first.name} {last:,} {'evaluations' if is_search else 'steps'}")
        elif first.has_objective:
            rows += [(first.method, 0, share, end) for share in (0.0, 1.0)]

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        plot_lines(axes, results, data, "share", "objective", drawstyle="steps-post")
        from_zero_or_log(axes, data["objective"])
        axes.set(xlabel="Share of the planner's own steps", ylabel=label_of(METRICS["objective"]))

    caption = (
        "The r that each planner recorded during the first plan of the first draw, ending at that "
        f"plan's. Steps differ in number and cost ({'; '.join(counts)}), so this does not compare "
        "speed. A planner that records no steps is a flat line."
    )
    data = pd.DataFrame(rows, columns=["planner", "step", "share", "objective"])
    absent = "since r is not their objective"
    return Chart("The planners' progress", caption, data, draw, results.settings[0], absent)


def _of_one_plan(first: FirstPlan) -> Chart:
    traces, is_pdd = _traces(first.plan), bool(first.plan.residual_trace)
    search, steps = (traces[traces["stage"] == stage] for stage in ("search", "pdd"))
    left, has_search = search if len(search) else steps, len(search) > 0

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        look: Look = first.look | {"label": "$r$" * is_pdd, "markevery": max(len(left) // 8, 1)}
        axes.plot(left["step"], left["objective"], drawstyle="steps-post", **look)
        x_label = "Evaluations in the search" if has_search else "Step"
        axes.set(xlabel=x_label, ylabel=label_of(METRICS["objective"]))
        from_zero_or_log(axes, data["objective"])
        whole_ticks(axes)
        if is_pdd:
            _add_residual(axes, _add_panel(axes, first, steps) if has_search else axes, steps)

    title, caption = "Progress by step", f"The r that {first.name} recorded during its first plan."
    if has_search and is_pdd:
        title = "The search, then PDD"
        caption += " Left, the lowest that its search estimated. Right, PDD from the winner."
    data = traces[["step", "objective", *["stage"] * has_search, *["residual"] * is_pdd]]
    return Chart(title, f"{caption} It stopped: {first.plan.stop_reason}.", data, draw)


def _add_panel(axes: Axes, first: FirstPlan, steps: pd.DataFrame) -> Axes:
    """Give a part of the place of `axes` to new ones, with the steps of PDD."""
    place = axes.get_subplotspec() or axes.figure.add_gridspec()[0]
    grid = place.subgridspec(1, 2, width_ratios=(3, 2))
    axes.set_subplotspec(grid[0])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    right = axes.figure.add_subplot(grid[1], sharey=axes, xlabel="Steps of PDD")
    right.plot(steps["step"], steps["objective"], color=first.look["color"])
    right.tick_params(axis="y", which="both", labelleft=False)
    for each in (axes, right):
        each.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=True))
    return right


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
