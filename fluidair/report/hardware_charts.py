"""Figures of how a plan sets the hardware: those of its kind, or else the controls' values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from channel_sim.figures import Figure, ShownPlan
from channel_sim.hardware import kind_of
from fluidair.report.chart import Chart, Charts, whole_ticks
from fluidair.report.stored import FirstPlan
from fluidair.report.style import plain


def hardware_charts(first: FirstPlan) -> Charts:
    """The figures of the plan's controls. Without its problem, only the values are drawn."""
    figures = {
        f"control_{number}": partial(_values, name)
        for number, (name, value) in enumerate(first.plan.controls.items(), start=1)
        if value.size
    }
    channel = first.problem.channel if first.problem else None
    if figures and (kind := kind_of(channel)) and kind.figures:
        figures = {name: partial(make, channel) for name, make in kind.figures.items()}
    return {name: partial(_chart, first, make) for name, make in figures.items()}


def _chart(first: FirstPlan, make: Callable[[ShownPlan], Figure]) -> Chart:
    controls, beamformer = first.plan.controls, first.plan.beamformer
    figure = make(ShownPlan(controls, beamformer, first.is_selected, first.name, first.dots()))

    def draw(axes: Axes, data: pd.DataFrame) -> None:
        figure.draw(axes)
        if figure.has_whole_x:
            whole_ticks(axes)

    caption = figure.caption + first.at_carrier * figure.shows_beamformer
    return Chart(figure.title, caption, pd.DataFrame(dict(figure.columns)), draw)


def _values(name: str, plan: ShownPlan) -> Figure:
    values = plan.controls[name].ravel()

    def draw(axes: Any) -> None:
        axes.plot(values, **plan.dots)
        axes.set(xlabel="Entry", ylabel=plain(name))

    caption = f"How {plan.method} first set {name}."
    columns = {"entry": range(len(values)), "value": values}
    return Figure(f"The control {name}", caption, columns, draw, has_whole_x=True)
